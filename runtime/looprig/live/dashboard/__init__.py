"""The page that ``looprig run --ui`` serves. Its own files are in ``static``."""
