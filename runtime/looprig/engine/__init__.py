"""The tick: signals, loops, modes, trips, the scheduler and the driver interface."""
