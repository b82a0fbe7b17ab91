"""``looprig design``"""

import cmath
import re
from typing import Annotated

import typer

from looprig.cli import options
from looprig.cli.options import option
from looprig.cli.text import plain, print_json
from looprig.errors import InputError

Number = float | None
Text = str | None
_METHODS = "pid, direct, deadbeat, ripple-free, place, lead, lag or lag-lead."
_RULES = "pid: simc (the default), amigo, lambda, ziegler-nichols, pole-matching or optimal."


def design(
    rig_file: options.RigFile,
    method: Annotated[str, typer.Argument(metavar="METHOD", help=_METHODS)],
    loop: options.Loop = None,
    write: Annotated[bool, typer.Option("--write", help="Put it into the rig file.")] = False,
    rule: Annotated[Text, option("--rule", "RULE", _RULES)] = None,
    terms: Annotated[Text, option("--terms", "pi|pid", "pid: by default the rule chooses.")] = None,
    closed_loop_time: Annotated[
        Number, option("--closed-loop-time", "D", "simc, lambda: the closed loop's lag.")
    ] = None,
    damping: Annotated[Number, option("--damping", "ZETA", "pole-matching: 0.7.")] = None,
    frequency: Annotated[Number, option("--frequency", "RAD/S", "pole-matching: ωn.")] = None,
    max_sensitivity: Annotated[Number, option("--max-sensitivity", "MS", "optimal: 1.6.")] = None,
    settling_time: Annotated[
        Number, option("--settling-time", "D", "direct, place, pole-matching: to within 2 %.")
    ] = None,
    overshoot: Annotated[
        Number, option("--overshoot", "PERCENT", "With --settling-time: at most; 5.")
    ] = None,
    gcl_b: Annotated[
        Text, option("--gcl-b", "LIST", "direct: the closed loop's b, as in 0,0.5.")
    ] = None,
    gcl_a: Annotated[Text, option("--gcl-a", "LIST", "direct: its a, as in 1,-0.5.")] = None,
    poles: Annotated[
        Text, option("--poles", "LIST", "place: in z, as in 0.9+0.095j,0.9-0.095j.")
    ] = None,
    integrator: Annotated[
        bool, typer.Option("--integrator", help="place: with integral action.")
    ] = False,
    phase_margin: Annotated[
        Number, option("--phase-margin", "DEGREES", "lead, lag, lag-lead: at least; 45.")
    ] = None,
    gain_margin: Annotated[
        Number, option("--gain-margin", "DB", "lead, lag, lag-lead: at least.")
    ] = None,
    kv: Annotated[
        Number, option("--kv", "1/S", "lead, lag, lag-lead: the velocity error constant.")
    ] = None,
    gain: Annotated[
        Number, option("--gain", "K", "In place of --kv: the controller's static gain; 1.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Design a loop's controller from the rig's plants, and show what it achieves."""
    from looprig.cli.analysis_text import describe_design
    from looprig.design import Specification, design_loop
    from looprig.rig.document import parse_toml
    from looprig.rig.edit import edit_rig

    wanted = Specification(
        rule=rule,
        terms=terms,
        closed_loop_time=closed_loop_time,
        damping=damping,
        frequency=frequency,
        max_sensitivity=max_sensitivity,
        settling_time=settling_time,
        overshoot=overshoot,
        gcl_b=_reals(gcl_b, "--gcl-b"),
        gcl_a=_reals(gcl_a, "--gcl-a"),
        poles=None if poles is None else parse_numbers(poles, "--poles"),
        integrator=integrator,
        phase_margin=phase_margin,
        gain_margin=gain_margin,
        kv=kv,
        gain=gain,
    )
    result = design_loop(rig_file, method, wanted, loop)
    achieved = result.analysis.as_json()
    if write:
        edit_rig(rig_file, result.edits)
    if as_json:
        tables = {"controller": result.controller, "operating_point": result.operating_point}
        print_json({"loop": result.loop, **tables, **achieved, "written": write})
        return
    lines = describe_design(result, rig_file if write else None)
    as_written = parse_toml(result.analysis.rig.text, str(rig_file))["loops"][result.loop]
    if as_written.get("mode") == "manual":
        lines[-1] += '; the loop starts in manual until it has mode = "auto"'
    print(plain("\n".join(lines)))


def parse_numbers(text: str, option: str) -> list[complex]:
    joined = re.sub(r"(?<=[\d.])\s*([+-])\s*(?=[\d.e+-]+[ij])", r"\1", text.replace("−", "-"))
    try:
        words = re.findall(r"[^\s,;\[\]\"']+", joined)
        numbers = [complex(word.lower().replace("i", "j")) for word in words]
    except ValueError:
        numbers = []
    if not numbers or not all(map(cmath.isfinite, numbers)):
        raise InputError(f"{option} takes finite numbers with commas between them, not {text!r}")
    return numbers


def _reals(text: str | None, option: str) -> list[float] | None:
    if text is None:
        return None
    numbers = parse_numbers(text, option)
    if any(number.imag for number in numbers):
        raise InputError(f"{option} takes real numbers, not {text!r}")
    return [number.real for number in numbers]
