"""The rig file: its schema, its mistakes, and building an engine from it."""
