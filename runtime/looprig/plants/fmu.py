"""A co-simulation FMU (Functional Mock-up Unit) as a plant, run by FMPy."""

import math
import os
import shutil
import tempfile
import time
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from looprig.choices import suggest
from looprig.errors import InputError, LooprigError, NotAnalysableError, RunError
from looprig.lti.arrays import Floats
from looprig.plants.linear import LinearModel
from looprig.plants.step_model import model_from_steps

_NEEDS_FMPY = 'an FMU needs FMPy: pip install "looprig[fmu]"'
_REAL = ("Real", "Float64", "Float32")
_MOST_STEPS_IN_A_TICK = 100_000
# The step test that gives the linear model: its ticks, its size as a share of the input, and the
# seconds of processor time that one run of it may take.
_TEST_TICKS = 4000
_TEST_SHARE = 1e-3
_TEST_TIME_S = 10.0


@dataclass(frozen=True)
class FmuSetup:
    """How one plant uses an FMU. Times are in seconds."""

    path: Path
    # The plant's signals, and the FMU's variables for them where the rig file names those.
    input_signals: Sequence[str]
    output_signals: Sequence[str]
    inputs: Sequence[str] | None
    outputs: Sequence[str] | None
    parameters: Mapping[str, float | bool | str]
    # None stands for the FMU's own start values.
    resting_input: list[float] | None
    period: float
    step: float | None


class FmuPlant:
    """It reads only the FMU's description, so a run on hardware loads none of the FMU's code.

    Raises ``InputError`` unless the FMU fits the setup.
    """

    def __init__(self, setup: FmuSetup, delay: float) -> None:
        self.setup, self.delay = setup, delay
        self.operating_input = setup.resting_input or [0.0] * len(setup.input_signals)
        # The numbers that ``parameters`` may set, with their start values.
        self.defaults: dict[str, float] = {}
        self.description: Any = None
        if not setup.path.is_file():
            raise InputError(
                f"cannot read {setup.path}; the path counts from the rig file's folder"
            )
        try:
            from fmpy import read_model_description
        except ImportError:
            return
        try:
            self.description = description = read_model_description(setup.path, validate=False)
        except Exception as error:
            raise InputError(f"{setup.path.name} is not an FMU: {error}") from error
        if description.coSimulation is None or description.fmiVersion == "1.0":
            raise InputError(f"export {setup.path.name} again, for co-simulation with FMI 2 or 3")
        variables = {v.name: v for v in description.modelVariables if not v.shape}
        numbers = {
            n: v for n, v in variables.items() if v.type not in ("String", "Binary", "Clock")
        }
        settable = {n: v for n, v in numbers.items() if v.causality == "input"}
        self.inputs = _wired("input", setup.inputs, setup.input_signals, settable)
        self.outputs = _wired("output", setup.outputs, setup.output_signals, numbers)
        if setup.resting_input is None:
            self.operating_input = [_start_of(variable) for variable in self.inputs]
        free = {
            name: variable
            for name, variable in variables.items()
            if variable.start is not None and variable.variability != "constant"
            if variable not in self.inputs
        }
        self.parameters = [(_parameter(free, n, v), v) for n, v in setup.parameters.items()]
        self.defaults = {n: _start_of(v) for n, v in free.items() if v.type in _REAL}
        self.steps_in_a_tick = _steps_in_a_tick(description, setup)

    def linear(self) -> LinearModel:
        """From the FMU's response to a small step. Raises ``NotAnalysableError``."""
        return self._tested()[0]

    def resting_output(self, position: int) -> float:
        """The output at which ``linear`` holds. Raises ``NotAnalysableError``."""
        return float(self._tested()[1][position])

    def _tested(self) -> tuple[LinearModel, Floats]:
        if isinstance(self._step_test, str):
            raise NotAnalysableError(self._step_test)
        return self._step_test

    @cached_property
    def _step_test(self) -> tuple[LinearModel, Floats] | str:
        """The model and the outputs before the step, or why there is no model."""
        resting, name = np.array(self.operating_input), self.setup.path.name
        try:
            level, wait = self._record(0, resting), 0
            if not np.allclose(level, level[0], rtol=1e-9, atol=1e-12):
                level, wait = self._record(_TEST_TICKS, resting), _TEST_TICKS
            steps = np.zeros((len(level), level.shape[1], max(1, len(resting))))
            for position, size in enumerate(_TEST_SHARE * np.maximum(abs(resting), 1.0)):
                moved = self._record(wait, resting + size * np.eye(len(resting))[position])
                steps[:, :, position] = (moved - level) / size
        except LooprigError as error:
            return f"{name} has no linear model: {error}"
        model = model_from_steps(steps, self.setup.period, self.delay)
        if model is None or not np.isfinite(level[0]).all():
            return f"no linear model fits the step response of {name}; judge the loop with sim"
        return model, level[0]

    def _record(self, wait: int, inputs: Floats) -> Floats:
        """The outputs after ``wait`` ticks at rest, and on each tick with these inputs."""
        rows = np.full((_TEST_TICKS + 1, len(self.setup.output_signals)), np.nan)
        instance, give_up = FmuInstance(self), time.process_time() + _TEST_TIME_S
        stepped = inputs.tolist()
        try:
            # An unstable model may fail once it has run away. Its first rows still count.
            with suppress(RunError):
                for tick in range(-wait, len(rows)):
                    if tick >= 0:
                        rows[tick] = instance.outputs()
                    instance.advance(self.operating_input if tick < 0 else stepped)
                    if time.process_time() > give_up:
                        raise InputError("it is too slow for a step test")
        finally:
            instance.free()
        return rows


class FmuInstance:
    """The FMU at its start. Each instance unpacks its own copy, and so shares no C variables."""

    def __init__(self, plant: FmuPlant) -> None:
        if plant.description is None:
            raise InputError(_NEEDS_FMPY)
        import fmpy

        self._plant, self._steps = plant, 0
        self._step = plant.setup.period / plant.steps_in_a_tick
        self._is_fmi3 = plant.description.fmiVersion != "2.0"
        folder, loaded, here = tempfile.mkdtemp(prefix="looprig-fmu-"), list[Any](), Path.cwd()
        self.free = weakref.finalize(self, _free, loaded, folder)
        _instances.add(self)
        try:
            fmpy.extract(plant.setup.path, folder)
            self._fmu = fmu = fmpy.instantiate_fmu(folder, plant.description, "CoSimulation")
            loaded.append(fmu)
            for variable, value in plant.parameters:
                self._set(variable, value)
            if not self._is_fmi3:
                fmu.setupExperiment(startTime=0.0)
            fmu.enterInitializationMode()
            for variable, value in zip(plant.inputs, plant.operating_input, strict=True):
                self._set(variable, value)
            fmu.exitInitializationMode()
        except Exception as error:
            self.free()
            foreign = "Cannot find shared library" in str(error)
            why = f"it was not exported for this system, {fmpy.platform}" if foreign else error
            raise InputError(f"{plant.setup.path.name} does not start: {why}") from error
        finally:
            # FMPy stays in the FMU's folder when the library does not load.
            os.chdir(here)

    def outputs(self) -> list[float]:
        try:
            values = [
                float(self._method("get", variable)([variable.valueReference])[0])
                for variable in self._plant.outputs
            ]
        except Exception as error:
            raise self._failure(str(error)) from error
        for variable, value in zip(self._plant.outputs, values, strict=True):
            if not math.isfinite(value):
                raise self._failure(f"{variable.name} is {value}")
        return values

    def advance(self, inputs: Sequence[float]) -> None:
        """One tick, with these inputs held."""
        try:
            for variable, value in zip(self._plant.inputs, inputs, strict=True):
                self._set(variable, value)
            for _ in range(self._plant.steps_in_a_tick):
                flags = self._fmu.doStep(self._steps * self._step, self._step)
                if self._is_fmi3 and flags[1]:
                    raise RunError("it asks to end the simulation")
                self._steps += 1
        except Exception as error:
            raise self._failure(str(error)) from error

    def _set(self, variable: Any, value: Any) -> None:
        if variable.type == "Boolean":
            value = bool(value >= 0.5)
        elif variable.type not in (*_REAL, "String"):
            value = round(value)
        self._method("set", variable)([variable.valueReference], [value])

    def _method(self, verb: str, variable: Any) -> Any:
        whole = "Int64" if self._is_fmi3 else "Integer"
        return getattr(self._fmu, verb + variable.type.replace("Enumeration", whole))

    def _failure(self, why: str) -> RunError:
        name, now = self._plant.setup.path.name, self._steps * self._step
        return RunError(f"the FMU {name} failed at t = {now:.10g} s: {why}")


_instances: weakref.WeakSet[FmuInstance] = weakref.WeakSet()


def free_fmus() -> None:
    """Remove their unpacked files, in a process that will end without Python's own clean-up."""
    for instance in list(_instances):
        instance.free()


def _free(loaded: list[Any], folder: str) -> None:
    for fmu in loaded:
        with suppress(Exception):
            fmu.freeInstance()
    shutil.rmtree(folder, ignore_errors=True)


def _start_of(variable: Any) -> float:
    return float({"true": 1, "false": 0, None: 0}.get(variable.start, variable.start))


def _wired(
    side: str, names: Sequence[str] | None, signals: Sequence[str], variables: dict[str, Any]
) -> list[Any]:
    """Without names, a signal takes the variable of its own name, or else the only one."""
    declared = [name for name, variable in variables.items() if variable.causality == side]
    if names is None:
        names = declared if len(declared) == len(signals) == 1 else signals
    if len(names) != len(signals):
        raise InputError(f"model.{side}s needs one variable for each of {list(signals)}")
    for name in names:
        if name not in variables:
            remedy = f"{suggest(name, declared)} (name them in model.{side}s)"
            raise InputError(f"the FMU has no {side} {name!r}; {remedy}")
    if side == "input" and len(set(names)) < len(names):
        raise InputError("model.inputs names a variable twice")
    return [variables[name] for name in names]


def _parameter(free: dict[str, Any], name: str, value: float | bool | str) -> Any:
    if name not in free:
        raise InputError(f"the FMU has no parameter {name!r}; {suggest(name, free)}")
    kind = free[name].type
    if isinstance(value, str | bool):
        fits = kind == ("String" if isinstance(value, str) else "Boolean")
    else:
        fits = kind in _REAL or (kind not in ("String", "Boolean") and value % 1 == 0)
    if not fits:
        raise InputError(f"the FMU's {name} is of the type {kind}, which {value!r} is not")
    return free[name]


def _steps_in_a_tick(description: Any, setup: FmuSetup) -> int:
    """An FMU with a fixed inner step gives stairs, and no error, when a call does not fit that."""
    interface = description.coSimulation
    inner, step = float(interface.fixedInternalStepSize or 0), setup.step
    if not interface.canHandleVariableCommunicationStepSize:
        # FMI 2 has no other place for the step of a fixed-step solver.
        inner = inner or float(getattr(description.defaultExperiment, "stepSize", None) or 0)
        step = step or inner
    step = step or setup.period
    for short, long, name in ((inner, setup.period, "period"), (inner, step, "model.step")):
        if short and not _divides(short, long):
            raise InputError(
                f"the FMU has a fixed step of {short:g} s, so its outputs would move in stairs; "
                f"make {name} a whole multiple of that, or export it with a shorter step"
            )
    if not _divides(step, setup.period) or setup.period / step > _MOST_STEPS_IN_A_TICK:
        raise InputError(
            f"the period must be a whole number of steps of {step:g} s, "
            f"and at most {_MOST_STEPS_IN_A_TICK}; change model.step"
        )
    return round(setup.period / step)


def _divides(short: float, long: float) -> bool:
    return math.isclose(long / short, round(long / short), rel_tol=1e-9)
