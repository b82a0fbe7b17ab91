"""Tunes a loop from an experiment of its own: excite, identify, design."""
