"""A run in real time: the loop process, its supervisor, and the HTTP API."""
