"""``looprig design``"""

import cmath
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from looprig.choices import one_of
from looprig.cli import options
from looprig.cli.options import option
from looprig.cli.output.text import plain, print_json, print_warnings
from looprig.errors import InputError

if TYPE_CHECKING:
    from looprig.design import Specification
    from looprig.rig.model import Rig

Number = float | None
Text = str | None
_METHODS = "pid, direct, deadbeat, ripple-free, place, lead, lag, lag-lead, smith, lqg or mpc."
_RULES = "pid: simc (default), amigo, lambda, ziegler-nichols, pole-matching, margins or optimal."
Terms = Annotated[Text, option("--terms", "pi|pid", "A PID's terms; by default the rule chooses.")]
MaxSensitivity = Annotated[
    Number, option("--max-sensitivity", "MS", "A PID's peak sensitivity; 2, or 1.6 for optimal.")
]
MaxNoise = Annotated[
    Number, option("--max-noise", "PERCENT", "The noise in a PID's output, of its span; 3.")
]


def design(
    rig_file: options.RigFile,
    method: Annotated[str, typer.Argument(metavar="METHOD", help=_METHODS)],
    loop: options.Loop = None,
    write: Annotated[bool, typer.Option("--write", help="Put it into the rig file.")] = False,
    rule: Annotated[Text, option("--rule", "RULE", _RULES)] = None,
    terms: Terms = None,
    closed_loop_time: Annotated[
        Number, option("--closed-loop-time", "D", "simc, lambda, smith: the closed loop's lag.")
    ] = None,
    damping: Annotated[Number, option("--damping", "ZETA", "pole-matching: 0.7.")] = None,
    frequency: Annotated[Number, option("--frequency", "RAD/S", "pole-matching: ωn.")] = None,
    max_sensitivity: MaxSensitivity = None,
    max_noise: MaxNoise = None,
    crossover: Annotated[
        Number, option("--crossover", "RAD/S", "pid: where the loop's gain is to be 1.")
    ] = None,
    settling_time: Annotated[
        Number, option("--settling-time", "D", "direct, place, pole-matching: to within 2 %.")
    ] = None,
    overshoot: Annotated[
        Number,
        option("--overshoot", "PERCENT", "At most: 5 with --settling-time; also for optimal."),
    ] = None,
    gcl_b: Annotated[
        Text, option("--gcl-b", "LIST", "direct: the closed loop's b, as in 0,0.5.")
    ] = None,
    gcl_a: Annotated[Text, option("--gcl-a", "LIST", "direct: its a, as in 1,-0.5.")] = None,
    poles: Annotated[
        Text, option("--poles", "LIST", "place, lqg: in z, as in 0.9+0.095j,0.9-0.095j.")
    ] = None,
    integrator: Annotated[
        bool, typer.Option("--integrator", help="place: with integral action.")
    ] = False,
    phase_margin: Annotated[
        Number, option("--phase-margin", "DEGREES", "lead, lag, lag-lead: at least; 45. pid: 60.")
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
    error_weights: Annotated[
        Text, option("--error-weights", "LIST", "lqg, mpc: of each input's squared error.")
    ] = None,
    output_weights: Annotated[
        Text, option("--output-weights", "LIST", "lqg, mpc: of each output's square.")
    ] = None,
    move_weights: Annotated[
        Text, option("--move-weights", "LIST", "mpc: of each output's squared move.")
    ] = None,
    measurement_noise: Annotated[
        Text, option("--measurement-noise", "LIST", "lqg, mpc: each input's standard deviation.")
    ] = None,
    load_noise: Annotated[
        Text, option("--load-noise", "LIST", "lqg, mpc: the drift of each output's load a period.")
    ] = None,
    observer_poles: Annotated[
        Text, option("--observer-poles", "LIST", "lqg: in z, in place of the Kalman filter.")
    ] = None,
    horizon: Annotated[int | None, option("--horizon", "N", "mpc: periods ahead; 30.")] = None,
    soft_limit: Annotated[
        list[str] | None,
        option("--soft-limit", "INPUT=LOW,HIGH", "mpc: keep an input within these. Repeatable."),
    ] = None,
    plot: Annotated[
        Path | None, option("--plot", "FILE", "Draw the loop before and after, as .png or .svg.")
    ] = None,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Design a loop's controller from the rig's plants, and show what it achieves."""
    from looprig.cli.output.design import describe_design, design_json
    from looprig.design import Specification, design_loop
    from looprig.design.specification import COUPLED_METHODS, METHODS
    from looprig.rig.edit import edit_rig
    from looprig.rig.sources import open_rig, parse_overrides

    wanted = Specification(
        rule=rule,
        terms=terms,
        closed_loop_time=closed_loop_time,
        damping=damping,
        frequency=frequency,
        max_sensitivity=max_sensitivity,
        max_noise=max_noise,
        crossover=crossover,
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
        error_weights=_reals(error_weights, "--error-weights"),
        output_weights=_reals(output_weights, "--output-weights"),
        move_weights=_reals(move_weights, "--move-weights"),
        measurement_noise=_reals(measurement_noise, "--measurement-noise"),
        load_noise=_reals(load_noise, "--load-noise"),
        observer_poles=None
        if observer_poles is None
        else parse_numbers(observer_poles, "--observer-poles"),
        horizon=horizon,
        soft_limits=dict(map(_soft_limit, soft_limit)) if soft_limit else None,
    )
    options.check_plot(plot)
    rig = open_rig(rig_file, parse_overrides(overrides), draft=True)
    if write and overrides:
        print_warnings([options.SET_IS_NOT_WRITTEN])
    if (method := one_of(method, METHODS, "method")) in COUPLED_METHODS:
        if plot:
            raise InputError(
                f"{method} has no --plot; `looprig sim` and `report` show its response"
            )
        _design_coupled(rig, method, wanted, loop, rig_file if write else None, as_json)
        return
    result = design_loop(rig, method, wanted, loop, writing=write)
    report = design_json(result)
    if plot:
        from looprig.report.plots.comparison import draw_design

        draw_design(rig, result, plot)
    if write:
        edit_rig(rig_file, result.edits)
    if as_json:
        print_json({**report, "written": write})
        return
    _print_design(describe_design(result, rig_file if write else None), rig, result.loop)


def _design_coupled(
    rig: "Rig", method: str, wanted: "Specification", loop: Text, into: Path | None, as_json: bool
) -> None:
    from looprig.cli.output.design import describe_coupled_design
    from looprig.design import design_lqg, design_mpc
    from looprig.rig.edit import edit_rig

    wanted.require_use_by(method)
    given = {name: getattr(wanted, name) for name in wanted.given()}
    result = design_lqg(rig, loop, **given) if method == "lqg" else design_mpc(rig, loop, **given)
    if into:
        edit_rig(into, result.edits)
    if as_json:
        print_json({**result.as_json(), "written": bool(into)})
    else:
        _print_design(describe_coupled_design(result, into), rig, result.loop)


def _print_design(lines: list[str], rig: "Rig", loop: str) -> None:
    from looprig.rig.document import parse_toml

    as_written = parse_toml(rig.text, str(rig.path))["loops"][loop]
    if as_written.get("mode") == "manual":
        lines[-1] += '; the loop starts in manual until it has mode = "auto"'
    print(plain("\n".join(lines)))


def _soft_limit(text: str) -> tuple[str, list[float]]:
    name, _, ends = text.partition("=")
    limits = _reals(ends.replace("..", ",") or None, "--soft-limit") or []
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise InputError(
            f"--soft-limit takes an input and its limits, as in T1=20,60, not {text!r}"
        )
    return name.strip(), limits


def parse_numbers(text: str, flag: str) -> list[complex]:
    joined = re.sub(r"(?<=[\d.])\s*([+-])\s*(?=[\d.e+-]+[ij])", r"\1", text.replace("−", "-"))
    try:
        words = re.findall(r"[^\s,;\[\]\"']+", joined)
        numbers = [complex(word.lower().replace("i", "j")) for word in words]
    except ValueError:
        numbers = []
    if not numbers or not all(map(cmath.isfinite, numbers)):
        raise InputError(f"{flag} takes finite numbers with commas between them, not {text!r}")
    return numbers


def _reals(text: str | None, flag: str) -> list[float] | None:
    if text is None:
        return None
    numbers = parse_numbers(text, flag)
    if any(number.imag for number in numbers):
        raise InputError(f"{flag} takes real numbers, not {text!r}")
    return [number.real for number in numbers]
