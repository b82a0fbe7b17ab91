"""Soak tests: many long runs of one rig, each judged as it goes."""
