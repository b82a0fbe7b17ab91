"""From the tables of plants to their mathematical models, and the gain of an input's filters."""

import inspect
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from looprig.choices import fold_case, suggest
from looprig.durations import split_ticks
from looprig.errors import InputError, NotAnalysableError
from looprig.plants.fmu import FmuPlant, FmuSetup
from looprig.plants.linear import LinearModel
from looprig.plants.nonlinear import NonlinearPlant, settle
from looprig.plants.ode import OdeSetup, load_ode
from looprig.rig.model import Rig
from looprig.rig.plugins import installed, load_object, own_copy
from looprig.rig.tables.base import file_path
from looprig.rig.tables.plants import FmuModel, NonlinearModel, PlantOperatingPoint, PlantTable


def prepare_plant(
    plant: PlantTable, model: NonlinearModel | FmuModel, rig: Rig
) -> tuple[PlantTable, NonlinearPlant | FmuPlant]:
    """A nonlinear plant's table with its operating point filled in, and its equations."""
    if isinstance(model, FmuModel):
        return _prepare_fmu(plant, model, rig)
    setup = OdeSetup(
        model.source,
        _find_equations(model, rig.folder),
        partial(own_copy, model.parameters),
        model.initial,
        [plant.resting_input(position) for position in range(max(1, len(plant.input)))],
        [plant.resting_output(position) for position in range(len(plant.output))],
        has_input=bool(plant.input),
    )
    ode = load_ode(setup)
    settled = settle(ode, model.delay, plant.operating_point.given("input", "output"))
    point = PlantOperatingPoint(input=settled.operating_input, output=settled.operating_output)
    return plant.model_copy(update={"operating_point": point}), settled


def _prepare_fmu(plant: PlantTable, model: FmuModel, rig: Rig) -> tuple[PlantTable, FmuPlant]:
    """An FMU's table with the inputs of its operating point filled in, and its description."""
    point = plant.operating_point
    if point.given("output"):
        raise InputError(
            "an FMU starts at its own start values; remove operating_point.output, "
            "and set those in model.parameters"
        )
    if split_ticks(model.delay, rig.period)[1]:
        raise InputError("an FMU's delay must be a whole number of periods")
    resting = [plant.resting_input(position) for position in range(len(plant.input))]
    setup = FmuSetup(
        file_path(model.fmu, rig.folder),
        plant.input,
        plant.output,
        model.inputs,
        model.outputs,
        model.parameters,
        resting if point.given("input") else None,
        rig.period,
        model.step,
    )
    fmu = FmuPlant(setup, model.delay)
    point = PlantOperatingPoint(input=fmu.operating_input or [0.0])
    return plant.model_copy(update={"operating_point": point}), fmu


def resting_level(rig: Rig, name: str, position: int) -> float:
    """The output at which a plant's linear model holds."""
    if isinstance(fmu := rig.nonlinear.get(name), FmuPlant):
        with suppress(NotAnalysableError):
            return fmu.resting_output(position)
    return rig.plants[name].resting_output(position)


def _find_equations(model: NonlinearModel, folder: Path) -> Any:
    """The function or class that ``builtin`` or ``python`` names."""
    if model.python is not None:
        found = load_object(model.python, folder)
    else:
        plugins = installed("looprig.plants")
        if fold_case(model.source) not in plugins:
            remedy = suggest(model.source, sorted(plugins))
            raise InputError(f"there is no built-in plant {model.source!r}; {remedy}")
        found = plugins[fold_case(model.source)].load()
    if not (hasattr(found, "derivatives") if inspect.isclass(found) else callable(found)):
        raise InputError(
            f"{model.source} must be a function of (t, x, u), "
            "or a class with a method derivatives(t, x, u)"
        )
    return found


def linear_model(rig: Rig, name: str) -> LinearModel:
    """In deviations from the plant's operating point. An FMU may raise ``NotAnalysableError``."""
    model = rig.plants[name].model
    if isinstance(model, NonlinearModel | FmuModel):
        return rig.nonlinear[name].linear()
    return model.linear(rig.period)


def filter_gain(rig: Rig, name: str) -> float | None:
    """The static gain of an input's filters. None if unknown, zero or infinite."""
    gain = 1.0
    for table in rig.inputs[name].filters:
        factor = table.static_gain(rig.device_of(name).setup.period)
        if factor is None:
            return None
        gain *= factor
    return round(gain, 9) or None
