"""Plots and the HTML report. This imports nothing, because matplotlib is slow to load."""
