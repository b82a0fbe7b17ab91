"""The faults of ``[[faults]]``, as parts that a twin puts around its plants."""
