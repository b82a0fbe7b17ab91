"""The types that run a user's own class."""

import inspect
import math
import pkgutil
import re
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from pydantic import Field, field_validator

from looprig.blocks.controllers.base import Controller
from looprig.blocks.controllers.user import UserController
from looprig.blocks.filters import Filter
from looprig.errors import InputError, RunError
from looprig.rig.plugins import load_object, own_copy
from looprig.rig.tables.base import PathText
from looprig.rig.tables.types.base import BlockContext, ControllerType, FilterType

# How the rig file of an autotune run names the experiment. 0.1.0 gave a path inside the package.
EXPERIMENT_LAW = "looprig:ExperimentLaw"
_EXPERIMENT_LAW_OF_0_1 = re.compile(r".*[/\\]looprig[/\\]autotune[/\\]probe\.py:Probe")


class Python(ControllerType):
    rank = 110

    type: Literal["python"]
    reference: PathText = Field(alias="class")
    parameters: dict[str, Any] = {}

    @field_validator("reference")
    @classmethod
    def _portable(cls, reference: str) -> str:
        return EXPERIMENT_LAW if _EXPERIMENT_LAW_OF_0_1.fullmatch(reference) else reference

    @property
    def label(self) -> str:
        return "Python"

    def factory(self, context: BlockContext) -> Callable[[], Controller]:
        make = partial(_user_controller, self, context)
        # A class that cannot be made is reported with the rig file's other mistakes.
        make()
        return make


def _user_controller(table: Python, context: BlockContext) -> Controller:
    law = user_instance(table.reference, table.parameters, "step(setpoint, measurement)", context)
    return UserController(law, context.period, context.fade)


class PythonFilter(FilterType):
    rank = 110

    type: Literal["python"]
    reference: PathText = Field(alias="class")
    parameters: dict[str, Any] = {}

    @property
    def label(self) -> str:
        return "Python"

    def stages(self, context: BlockContext) -> list[Filter]:
        return [
            _UserFilter(user_instance(self.reference, self.parameters, "step(sample)", context))
        ]


class _UserFilter(Filter):
    """Wraps an object with ``step(sample)``, and perhaps ``reset(sample)``."""

    def __init__(self, own: Any) -> None:
        super().__init__()
        # It may convert the signal to another quantity.
        self.keeps_level = False
        self._own = own
        self._name = type(own).__name__

    def skip(self, samples: int) -> None:
        super().skip(samples)
        self.rejection = ""

    def _fill(self, sample: float) -> None:
        if hasattr(self._own, "reset"):
            self._own.reset(sample)

    def _advance(self, sample: float) -> float:
        returned = self._own.step(sample)
        try:
            value = float(returned)
        except (TypeError, ValueError, OverflowError):
            shown = repr(returned)[:60]
            raise RunError(f"{self._name}.step must return a number, not {shown}") from None
        # NaN is no overflow: a class that gives it while its window fills must not be reset.
        self.rejection = f"the filter {self._name} returned NaN" if math.isnan(value) else ""
        return value


def user_instance(reference: str, parameters: dict[str, Any], step: str, at: BlockContext) -> Any:
    """An object of the user's class, which gets ``period`` if it has an argument of that name."""
    if reference == EXPERIMENT_LAW:
        found = pkgutil.resolve_name("looprig.autotune.law:ExperimentLaw")
    else:
        found = load_object(reference, at.folder)
    if not inspect.isclass(found) or not hasattr(found, "step"):
        raise InputError(f"{reference} must be a class with a method {step}")
    if "period" in inspect.signature(found).parameters:
        parameters = {"period": at.period, **parameters}
    try:
        return found(**own_copy(parameters))
    except (Exception, SystemExit) as error:
        raise InputError(f"{reference} cannot be made: {type(error).__name__}: {error}") from error
