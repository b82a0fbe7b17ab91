"""Simulated plants and the devices that stand in for hardware."""
