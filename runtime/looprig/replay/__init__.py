"""Recomputes a recorded run from its logged inputs and events."""

from looprig.replay.compare import Difference, Replay, replay_run

__all__ = ["Difference", "Replay", "replay_run"]
