"""The rig's plants as linear models."""

from looprig.rig.model import Rig
from looprig.rig.plants import LinearModel


def linear_models(rig: Rig) -> dict[str, LinearModel]:
    """Each plant's deviations from its operating point."""
    return {name: plant.model.linear(rig.period) for name, plant in rig.plants.items()}
