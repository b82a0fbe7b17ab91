"""looprig's own Arduino firmware, which goes safe when the host falls silent."""

from looprig_drivers.rigdaq.driver import RigdaqDriver, sketch_path

__all__ = ["RigdaqDriver", "sketch_path"]
