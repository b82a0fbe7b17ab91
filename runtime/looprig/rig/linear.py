"""The rig's plants as linear models."""

from looprig.rig.model import Rig
from looprig.rig.plants import LinearModel, NonlinearModel


def linear_models(rig: Rig) -> dict[str, LinearModel]:
    """Each plant's deviations from its operating point, where a nonlinear one is linearised."""
    return {name: linear_model(rig, name) for name in rig.plants}


def linear_model(rig: Rig, name: str) -> LinearModel:
    model = rig.plants[name].model
    if isinstance(model, NonlinearModel):
        return rig.nonlinear[name].linear()
    return model.linear(rig.period)
