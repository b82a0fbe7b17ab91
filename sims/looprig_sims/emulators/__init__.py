"""A rig's plants, served over the protocols of its devices."""

from looprig_sims.emulators.emulation import Emulation

__all__ = ["Emulation"]
