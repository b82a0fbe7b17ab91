"""Filters, controllers, holds and signal sources: arithmetic on floats, one sample at a time."""

from looprig.blocks.controller import Controller
from looprig.blocks.filters import Exponential, Filter, LinearFilter, Median, MovingAverage, Spike
from looprig.blocks.linear import LinearController
from looprig.blocks.pid import PID

__all__ = [
    "PID",
    "Controller",
    "Exponential",
    "Filter",
    "LinearController",
    "LinearFilter",
    "Median",
    "MovingAverage",
    "Spike",
]
