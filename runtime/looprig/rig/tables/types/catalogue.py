"""Finds the types of filter and controller, by importing each module of this package."""

import pkgutil
from importlib import import_module
from typing import Annotated, TypeVar

from pydantic import SerializeAsAny

from looprig.rig.tables import types
from looprig.rig.tables.problems import by_type, chosen_from
from looprig.rig.tables.types.base import BlockType, ControllerType, FilterType

_Type = TypeVar("_Type", bound=BlockType)


def find_types(base: type[_Type]) -> dict[str, type[_Type]]:
    """The subclasses of ``base`` that have a ``type``, by that name and in order of rank."""
    found: dict[str, type[_Type]] = {}
    for entry in pkgutil.iter_modules(types.__path__, f"{types.__name__}."):
        for member in vars(import_module(entry.name)).values():
            defined_here = isinstance(member, type) and member.__module__ == entry.name
            if defined_here and issubclass(member, base) and "type" in member.model_fields:
                (name,) = by_type([member])
                if found.setdefault(name, member) is not member:
                    raise TypeError(f"{found[name]} and {member} both have the type {name!r}")
    return dict(sorted(found.items(), key=lambda item: (item[1].rank, item[0])))


FILTERS = find_types(FilterType)  # type: ignore[type-abstract]
CONTROLLERS = find_types(ControllerType)  # type: ignore[type-abstract]
# For the fields of other tables.
FilterTable = Annotated[SerializeAsAny[FilterType], chosen_from(FILTERS)]
ControllerTable = Annotated[SerializeAsAny[ControllerType], chosen_from(CONTROLLERS)]
