"""The ``instrument`` driver: any Python object, such as one of PyMeasure or QCoDeS."""

import math
import pkgutil
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from decimal import Decimal
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from numbers import Real
from typing import Any

from looprig.choices import suggest
from looprig.engine.devices.driver import DeviceSetup
from looprig.errors import DeviceError
from looprig.rig.plugins import load_object
from looprig_drivers.lab.instrument_options import InstrumentOptions, Reading, Secrets, Setting
from looprig_drivers.lab.library import LibraryDriver, RefusedError
from looprig_drivers.lab.members import Member, MemberError, misfit
from looprig_drivers.ports.finding import true_name
from looprig_drivers.ports.visa_names import is_visa_name, plain_port
from looprig_drivers.serial.numbers import parse_number
from looprig_drivers.values import note_problems
from looprig_drivers.worker import in_one_line

# What a library raises when it rejects a value or an answer. The link itself is sound.
_REFUSALS = (ValueError, TypeError, LookupError, ArithmeticError)
_CODES = {"int": (-(2**53), 2**53), "bool": (0, 1)}
_EXTRAS = {"pymeasure": '"looprig[pymeasure]"', "qcodes": '"looprig[qcodes]"'}
_ADDRESS_KEYS = ("adapter", "address", "resource_name", "port")
_PORTS = ("/dev/", "COM")


class InstrumentDriver(LibraryDriver):
    Options = InstrumentOptions
    InputOptions = Reading
    OutputOptions = Setting

    def __init__(self, setup: DeviceSetup) -> None:
        self._name: str = setup.options.class_name.replace(":", ".").rpartition(".")[2]
        super().__init__(setup, self._name)
        self._options: InstrumentOptions = setup.options
        options, self._secrets = self._options, Secrets()
        member = partial(Member, expand=self._secrets.expand)
        self._inputs = [member(channel.options.channel, "read") for channel in setup.inputs]
        self._outputs = [member(channel.options.channel, "set") for channel in setup.outputs]
        self._enabling = [[member(t, "command") for t in c.options.enable] for c in setup.outputs]
        self._set_up, self._closing, self._disconnecting = (
            [member(text, "command") for text in texts]
            for texts in (options.setup, options.closing, options.disconnect or [])
        )
        self.has_closing = bool(self._closing)
        self._object: Any = None
        self._enabled: set[int] = set()
        # After a failure, a late answer could pass for the next one until it is opened anew.
        self._failure = ""
        # A simulation needs no library.
        with suppress(DeviceError):
            self._check_class(self._find_class())

    @classmethod
    def codes(cls, options: Reading | Setting) -> tuple[int, int] | None:
        return _CODES.get(options.type) if isinstance(options, Setting) else None

    def claims(self) -> Sequence[str]:
        positional, named = _split(self._options.arguments)
        for given in (*positional, *(named[key] for key in _ADDRESS_KEYS if key in named)):
            if isinstance(given, str) and (is_visa_name(given) or given.startswith(_PORTS)):
                return [true_name(plain_port(given) or given)]
        digest = zlib.crc32(repr((positional, sorted(named.items()))).encode())
        return [f"the {self._name} with these arguments ({digest:08x})"]

    def open(self) -> None:
        self.close()
        maker, opened = self._find_class(), self.worker.begin()
        self._enabled.clear()
        try:
            making = partial(self._make, maker, opened)
            self._object = self._call(making, "opening", self._options.open_timeout)
        except DeviceError:
            self.close()
            raise
        # If one of these fails, the object stays for the safe values.
        self._failure = f"{self._name} is not set up"
        for command in self._set_up:
            self._call(partial(command.run, self._object), command.text, self._options.open_timeout)
        self._failure = ""

    def close(self) -> None:
        self._object = None
        super().close()

    def read(self, tick: int) -> Sequence[float]:
        self.worker.require_no_latecomer()
        values = note_problems(self, [self._number(member, member.read) for member in self._inputs])
        self._require_in_step()
        return values

    def read_back(self) -> Sequence[float]:
        return [
            self._number(member, member.read_back)[0] if channel.read_back else math.nan
            for member, channel in zip(self._outputs, self.setup.outputs, strict=True)
        ]

    def send_closing(self) -> None:
        failures = []
        self._enabled.clear()
        for command in self._closing:
            try:
                self._call(partial(command.run, self._object), command.text)
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def set_output(self, position: int, value: float, patience: float) -> None:
        member, kind = self._outputs[position], self.setup.outputs[position].options.type
        if self.is_due(position):
            typed = {"float": float(value), "int": round(value), "bool": value >= 0.5}[kind]
            setting = partial(member.set, self._object, typed)
            self._call(setting, f"setting {member.text} to {typed:g}", patience=patience)
        if position not in self._enabled and self.may_enable(position):
            for command in self._enabling[position]:
                self._call(partial(command.run, self._object), command.text)
            self._enabled.add(position)

    def _number(self, member: Member, reading: Callable[[Any], Any]) -> tuple[float, str]:
        """The value, and why it is NaN."""
        self._require_in_step()
        try:
            answer = self._call(partial(reading, self._object), f"reading {member.text}")
        except RefusedError as error:
            return math.nan, str(error)
        if math.isnan(value := _as_number(answer)):
            shown = self._secrets.hide(repr(answer))[:60]
            return value, f"{member.text} gave {shown}, which is not a reading"
        return value, ""

    def _require_in_step(self) -> None:
        if self._failure:
            raise DeviceError(self._failure)

    def _call(
        self, job: Callable[[], Any], what: str, timeout: float = 0.0, patience: float = 0.0
    ) -> Any:
        try:
            with self.pacer:
                return self.worker.call(job, timeout or self.setup.timeout, what, patience)
        except MemberError as error:
            raise RefusedError(str(error)) from None
        except Exception as error:
            hide = self._secrets.hide
            text = f"{self._name}: {what} raised {in_one_line(error, hide)}"
            if isinstance(error, _REFUSALS) and not isinstance(error, OSError):
                raise RefusedError(text) from None
            self._failure = hide(str(error)) if isinstance(error, DeviceError) else text
            raise DeviceError(self._failure) from None

    def _members(self) -> list[Member]:
        commands = (self._set_up, self._closing, self._disconnecting, *self._enabling)
        return [*self._inputs, *self._outputs, *(each for group in commands for each in group)]

    def _find_class(self) -> Any:
        """Raises ``DeviceError`` if the library is missing, and ``ValueError`` for a typo."""
        name = self._options.class_name
        if ":" in name:
            return load_object(name, self.setup.folder)
        package, *parts = name.split(".")
        try:
            if find_spec(package) is None:
                if parts and (self.setup.folder / f"{package}.py").is_file():
                    raise MemberError(
                        f"{package}.py is a file beside the rig, and not a package; "
                        f'write class = "{package}.py:{".".join(parts)}"'
                    )
                line = f"pip install {_EXTRAS.get(package, package)}"
                raise DeviceError(f"{name} needs a package that is not installed: {line}")
            found, path = import_module(package), package
            for part in parts:
                if not hasattr(found, part):
                    modules = [m.name for m in pkgutil.iter_modules(getattr(found, "__path__", []))]
                    if part not in modules:
                        names = [n for n in (*dir(found), *modules) if not n.startswith("_")]
                        raise MemberError(f"{path} has no {part!r}; {suggest(part, names)}")
                    found = import_module(f"{path}.{part}")
                else:
                    found = getattr(found, part)
                path += f".{part}"
        except (DeviceError, MemberError):
            raise
        except (Exception, SystemExit) as error:
            raise DeviceError(f"{name} cannot be imported: {in_one_line(error)}") from error
        return found

    def _check_class(self, maker: Any) -> None:
        if not callable(maker):
            raise ValueError(f"{self._options.class_name} is not a class; add the class's name")
        if problem := misfit(maker, *_split(self._options.arguments)):
            raise ValueError(f"the arguments do not fit {self._name}: {problem}")
        for member in self._members():
            member.check_class(maker)

    def _make(self, maker: Any, opened: ExitStack) -> Any:
        positional, named = _split(self._secrets.expand(self._options.arguments))
        made = maker(*positional, **named)
        opened.callback(self._disconnect, made)
        for member in self._members():
            member.check_object(made)
        return made

    def _disconnect(self, made: Any) -> None:
        """PyMeasure's ``shutdown`` would move the outputs, so its adapter is closed instead."""
        if self._options.disconnect is not None:
            for command in self._disconnecting:
                command.run(made)
        elif type(getattr(made, "adapter", None)).__module__.startswith("pymeasure."):
            made.adapter.close()
        elif hasattr(made, "close"):
            made.close()


def _split(arguments: dict[str, Any] | list[Any]) -> tuple[list[Any], dict[str, Any]]:
    return (arguments, {}) if isinstance(arguments, list) else ([], arguments)


def _as_number(answer: Any) -> float:
    """NaN for text that is no number, a list, None, and SCPI's overload."""
    if getattr(answer, "shape", None) == () and hasattr(answer, "dtype"):
        answer = answer.item()
    if isinstance(answer, Real | Decimal):
        with suppress(OverflowError, ValueError):
            answer = repr(float(answer))
    value = parse_number(answer.strip()) if isinstance(answer, str) else None
    return math.nan if value is None else value
