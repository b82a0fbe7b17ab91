"""The members of a Python object that a rig file names, such as ``channels[1].voltage``.

The text has Python's syntax, but only names, indices and calls with literal arguments.
"""

import ast
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, Literal

from looprig.choices import suggest

Use = Literal["read", "set", "command"]
_ABSENT = object()
# Stands for the output's value among a call's arguments.
_VALUE = object()
_EXAMPLES = {
    "read": '"voltage", "input_A.kelvin" or "read_channel(0)"',
    "set": '"source_voltage" or "set_channel(0, value)"',
    "command": '"enable_source()" or "nplc = 1"',
}


class MemberError(ValueError):
    """The object has no such member, or the member cannot be used in this way."""


@dataclass(frozen=True)
class _Index:
    key: Any


@dataclass(frozen=True)
class _Call:
    positional: list[Any] = field(default_factory=list)
    named: dict[str, Any] = field(default_factory=dict)

    @property
    def takes_value(self) -> bool:
        return any(each is _VALUE for each in (*self.positional, *self.named.values()))


class Member:
    """``expand`` is applied to each literal argument, and puts in the secrets."""

    def __init__(self, text: str, use: Use, expand: Callable[[Any], Any] = lambda x: x) -> None:
        self.text = text
        self._expand = expand
        self._assigned: Any = _ABSENT
        try:
            (statement,) = ast.parse(text.strip()).body
            if use == "command" and isinstance(statement, ast.Assign):
                (node,), self._assigned = statement.targets, ast.literal_eval(statement.value)
            elif isinstance(statement, ast.Expr):
                node = statement.value
            else:
                raise ValueError
            self._steps = _steps_of(node)
        except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
            raise MemberError(f"{text!r} names no member; write {_EXAMPLES[use]}") from None
        self._use: Use = "set" if self._assigned is not _ABSENT else use
        last = self._steps[-1]
        given = [step for step in self._steps if isinstance(step, _Call) and step.takes_value]
        if given != ([last] if self._use == "set" and isinstance(last, _Call) else []):
            raise MemberError(
                f"{text!r}: the word value belongs in the last call of an output's channel, "
                f"and nowhere else; write {_EXAMPLES[use]}"
            )
        if self._use == "set" and isinstance(last, _Index):
            raise MemberError(f"{text!r} ends in an index; name the member that sets the value")

    def read(self, root: Any) -> Any:
        found = self._follow(root, self._steps)
        return found() if callable(found) and not isinstance(self._steps[-1], _Call) else found

    def set(self, root: Any, value: Any) -> None:
        *path, last = self._steps
        if not isinstance(last, str):
            self._follow(root, self._steps, value)
            return
        owner = self._follow(root, path)
        member = _look_up(owner, last)
        if inspect.isdatadescriptor(member) or not callable(member := getattr(owner, last)):
            setattr(owner, last, value)
        else:
            # Assigning would replace a method or a QCoDeS parameter, and send nothing.
            member(value)

    def run(self, root: Any) -> None:
        if self._assigned is _ABSENT:
            self.read(root)
        else:
            self.set(root, self._expand(self._assigned))

    def read_back(self, root: Any) -> Any:
        """The output's present value. None for a method, since calling it would set the output."""
        *path, last = self._steps
        if not isinstance(last, str) or any(isinstance(step, _Call) for step in path):
            return None
        member = _look_up(self._follow(root, path), last)
        readable = inspect.isdatadescriptor(member) or getattr(member, "gettable", False)
        return self.read(root) if readable else None

    def check_class(self, owner: Any) -> None:
        """Raises ``MemberError`` for what is wrong for certain, without making an object."""
        for position, step in enumerate(self._steps):
            if not (inspect.isclass(owner) and isinstance(step, str)):
                return
            rest = self._steps[position + 1 :]
            member = inspect.getattr_static(owner, step, _ABSENT)
            if member is _ABSENT:
                # A channel may be made under any name, so only the last name can be judged.
                if not any(isinstance(s, str) for s in rest) and not _may_gain(owner, step):
                    raise _no_member(owner.__name__, step, dir(owner))
            elif not rest and isinstance(member, property):
                self._check_property(member)
            # The class behind PyMeasure's ChannelCreator.
            owner = member.pairs[0][0] if type(member).__name__ == "ChannelCreator" else None

    def check_object(self, owner: Any) -> None:
        """The same on the object, as far as the first call. It sets nothing, and calls nothing."""
        for position, step in enumerate(self._steps):
            if isinstance(step, _Call):
                self._check_call(owner, step)
                return
            if isinstance(step, _Index):
                try:
                    owner = owner[step.key]
                except (LookupError, TypeError):
                    raise MemberError(f"{self.text!r}: there is no item {step.key!r}") from None
                continue
            member = _look_up(owner, step)
            if position == len(self._steps) - 1:
                self._check_last(owner, step, member)
                return
            try:
                owner = getattr(owner, step)
            except Exception:
                # It is a property that asks the device. Reading it will report the fault.
                return

    def _check_last(self, owner: Any, name: str, member: Any) -> None:
        if isinstance(member, property):
            self._check_property(member)
        if inspect.isdatadescriptor(member):
            return
        setting = self._use == "set"
        if callable(member := getattr(owner, name)):
            # QCoDeS's parameters say what they can do.
            if not getattr(member, "settable" if setting else "gettable", True):
                raise self._wrong_way()
            self._check_call(member, _Call([_VALUE] * setting))
        elif self._use == "command" or (setting and not _watches_assignments(type(owner))):
            raise MemberError(f"{self.text!r} is a plain attribute, so using it sends nothing")

    def _check_property(self, member: property) -> None:
        if self._use == "command":
            raise MemberError(f'{self.text!r} is a property; write "{self.text} = ..."')
        setting = self._use == "set"
        function = member.fset if setting else member.fget
        if function is None:
            raise self._wrong_way()
        # PyMeasure gives every property both functions, and leaves out the command.
        with suppress(KeyError, TypeError):
            command = _parameters(function)["set_command" if setting else "get_command"]
            if command.default is None and type(member) is property:
                raise self._wrong_way()

    def _check_call(self, function: Any, call: _Call) -> None:
        if not callable(function):
            raise MemberError(f"{self.text!r} cannot be called; remove the parentheses")
        if problem := misfit(function, call.positional, call.named):
            raise MemberError(f"{self.text!r}: {problem}")

    def _wrong_way(self) -> MemberError:
        return MemberError(f"{self.text!r} cannot be {'set' if self._use == 'set' else 'read'}")

    def _follow(self, owner: Any, steps: list[str | _Index | _Call], value: Any = None) -> Any:
        def given(argument: Any) -> Any:
            return value if argument is _VALUE else self._expand(argument)

        for step in steps:
            if isinstance(step, str):
                owner = getattr(owner, step)
            elif isinstance(step, _Index):
                owner = owner[step.key]
            else:
                named = {name: given(argument) for name, argument in step.named.items()}
                owner = owner(*map(given, step.positional), **named)
        return owner


def misfit(function: Any, positional: list[Any], named: dict[str, Any]) -> str:
    """Why a function does not take these arguments. Empty if it does, or does not tell."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return ""
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        return f"{error}; it takes {', '.join(signature.parameters) or 'no arguments'}"
    return ""


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except ValueError:
        return {}


def _steps_of(node: ast.expr) -> list[str | _Index | _Call]:
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute):
        return [*_steps_of(node.value), node.attr]
    if isinstance(node, ast.Subscript):
        return [*_steps_of(node.value), _Index(ast.literal_eval(node.slice))]
    if isinstance(node, ast.Call) and all(keyword.arg for keyword in node.keywords):
        named = {str(keyword.arg): _argument(keyword.value) for keyword in node.keywords}
        return [*_steps_of(node.func), _Call(list(map(_argument, node.args)), named)]
    raise ValueError


def _argument(node: ast.expr) -> Any:
    return _VALUE if isinstance(node, ast.Name) and node.id == "value" else ast.literal_eval(node)


def _look_up(owner: Any, name: str) -> Any:
    """A property is returned as it is, because ``hasattr`` would send its query."""
    member = inspect.getattr_static(owner, name, _ABSENT)
    if member is _ABSENT and (member := getattr(owner, name, _ABSENT)) is _ABSENT:
        raise _no_member(type(owner).__name__, name, dir(owner))
    return member


def _no_member(owner: str, name: str, names: list[str]) -> MemberError:
    public = [each for each in names if not each.startswith("_")]
    return MemberError(f"{owner} has no member {name!r}; {suggest(name, public)}")


def _own_classes(cls: type) -> list[type]:
    """PyMeasure's base class hooks into every attribute, but only to manage its own."""
    return [c for c in cls.__mro__[:-1] if c.__module__ != "pymeasure.instruments.common_base"]


def _watches_assignments(cls: type) -> bool:
    return any("__setattr__" in vars(base) for base in _own_classes(cls))


def _may_gain(cls: type, name: str) -> bool:
    """Whether an object of this class may have a member that the class lacks."""
    makers = {name, "setattr", "__setattr__", "__dict__", "vars", "__class__", "add_child"}
    for base in _own_classes(cls):
        if vars(base).keys() & {"__getattr__", "__getattribute__", "__new__"}:
            return True
        for member in vars(base).values():
            function = inspect.unwrap(member) if inspect.isfunction(member) else None
            if function and not makers.isdisjoint(_names_in(function.__code__)):
                return True
        # A decorator may hide the constructor's own code.
        constructor = vars(base).get("__init__")
        if constructor and inspect.unwrap(constructor).__name__ != "__init__":
            return True
    return False


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
