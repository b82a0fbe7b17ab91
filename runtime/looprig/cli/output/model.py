"""An identified model in words, and as a table for a rig file."""

import math
from typing import Any

from looprig.identify import Identification
from looprig.identify.models.fits import Parameter
from looprig.rig.edit import inline, inline_key

_KINDS = {
    "fopdt": "first order plus dead time",
    "sopdt": "second order plus dead time",
    "integrating": "integrating",
    "sopdt-zero": "second order with a zero, plus dead time",
    "integrating-zero": "integrating, with a zero",
    "double-integrating": "two integrators",
    "unstable": "unstable, gain / (growth time·s − 1)",
    "arx": "ARX",
    "oe": "output error",
}
_STARTS = {"rest": "from rest", "free": "from a fitted initial state"}
_UNITS = dict.fromkeys(("lag", "second_lag", "lead", "growth_time", "delay"), "s") | {
    "natural_frequency": "rad/s"
}


def describe_paths(paths: list[Identification], tables: dict[str, dict[str, Any]]) -> list[str]:
    """Valid TOML as a whole: all but the plants' tables is comment."""
    record = paths[0].record
    lines = _commented(
        *dict.fromkeys(note for found in paths for note in found.record.notes),
        f"{record.good.sum()} samples over {record.length:.6g} s, period {record.period:.6g} s",
    )
    for found, (plant, table) in zip(paths, tables.items(), strict=True):
        if len(paths) > 1:
            lines += ["", *_commented(f"from {found.record.input} to {found.record.output}")]
        else:
            lines += _commented("")
        lines += [*_commented(*describe_fit(found)), "", f"[plants.{inline_key(plant)}]"]
        lines += [f"{key} = {inline(value)}" for key, value in table.items()]
    return lines


def _commented(*lines: str) -> list[str]:
    return [f"# {' '.join(line.splitlines())}".rstrip() for line in lines]


def describe_fit(found: Identification) -> list[str]:
    lines = [f"{_KINDS[found.kind]}, {_STARTS[found.start]}: fit {found.fit_percent:.1f} %"]
    unit = found.record.output_unit
    units = _UNITS | {"gain": _gain_unit(found), "offset": unit, "drift": f"{unit} per s".strip()}
    width = max(map(len, found.parameters))
    for name, parameter in found.parameters.items():
        shown = f"{_with_error(parameter)} {units.get(name, '')}"
        fixed = " (fixed)" * (parameter.std == 0)
        lines.append(f"  {name.replace('_', ' '):{width}}  {shown}".rstrip() + fixed)
    lines.append("  (± one standard error)")
    if validation := found.validation:
        if validation.start is None:
            return [*lines, f"validation: fit {validation.fit_percent:.1f} % on the second record"]
        verdict = f"fit {validation.fit_percent:.1f} % after {validation.start:.4g} s"
        return [*lines, f"validation: {verdict}, by a model fitted before then"]
    return [*lines, "validation: none, as the input does not move both early and late"]


def _gain_unit(found: Identification) -> str:
    above, below = found.record.output_unit, found.record.input_unit
    unit = f"{above} per {below}" if above and below else ""
    return (unit + ("", " per s", " per s²")[found.model.get("integrators", 0)]).strip()


def _with_error(parameter: Parameter) -> str:
    """The value down to the second digit of its error."""
    value, error = parameter.value, parameter.std
    if not math.isfinite(error):
        return f"{value:.4g} ± unknown"
    if error == 0:
        return f"{value:.6g}"
    digits = 2 + int(math.log10(abs(value) / error)) if value else 4
    return f"{value:.{min(max(digits, 4), 8)}g} ± {float(f'{error:.2g}'):g}"
