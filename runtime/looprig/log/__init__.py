"""The run folder: writing it, reading it, and what can be told from it."""
