"""A run's status, events and closing summary, in words."""

from typing import Any

from looprig.cli.text import quantity
from looprig.durations import format_duration


def status_line(status: dict[str, Any]) -> str:
    parts = [f"t = {status['t'] or 0:.1f} s"]
    if status["trips"]:
        parts.append("TRIPPED")
    parts += [_loop(status, name) for name in status["loops"]]
    if not status["loops"]:
        parts += [f"{n} {quantity(s['value'], s['unit'])}" for n, s in status["inputs"].items()]
    parts += [f"{status[key]} {key}" for key in ("missed", "dropped") if status[key]]
    return " | ".join(parts)


def describe_status(status: dict[str, Any]) -> list[str]:
    lines = [f"{status['name']}: {status['status']} at t = {status['t'] or 0:.10g} s"]
    for name, loop in status["loops"].items():
        gains = [f"{gain} {loop['gains'][gain]:g}" for gain in loop.get("gains_as_given", ())]
        lines.append(f"  {_loop(status, name)}" + (f" ({', '.join(gains)})" if gains else ""))
    for name, signal in (status["inputs"] | status["outputs"]).items():
        fault = f" ({signal['fault']})" if signal["fault"] else ""
        lines.append(f"  {name} = {quantity(signal['value'], signal['unit'])}{fault}")
    lines += [f"  {name}: {d['fault'] or 'connected'}" for name, d in status["devices"].items()]
    return lines + _health(status)


def describe_summary(info: dict[str, Any]) -> list[str]:
    span = format_duration((info["ticks"] + info["missed"]) * info["period"])
    lines = [f"{info['name']}: {info['status']} after {span}"]
    for name, figures in info.get("figures", {}).items():
        unit = info["units"][f"{name}.setpoint"]
        if not figures["time_in_auto"]:
            lines.append(f"  {name}: never in auto")
            continue
        share = 100 * figures["time_at_limit"] / figures["time_in_auto"]
        lines.append(
            f"  {name}: IAE {quantity(figures['iae'], unit and f'{unit}·s')}, "
            f"at a limit for {format_duration(figures['time_at_limit'])} ({share:.0f} %)"
        )
        if step := figures["last_step"]:
            settling = figures["settling_time"]
            lines.append(
                f"    last setpoint change, {step['from']:.5g} to {quantity(step['to'], unit)} "
                f"at t = {step['at']:.10g} s: overshoot {figures['overshoot_percent']:.1f} %, "
                + ("not settled" if settling is None else f"settling {format_duration(settling)}")
                + " (to 2 %)"
            )
    return lines + _health(info)


def _loop(status: dict[str, Any], name: str) -> str:
    loop, units = status["loops"][name], status["units"]
    return (
        f"{name} {loop['mode'] or 'starting'}: {quantity(loop['measurement'])}, "
        f"setpoint {quantity(loop['setpoint'], units[f'{name}.setpoint'])}, "
        f"output {quantity(loop['output'], units[f'{name}.demand'])}"
    )


def _health(info: dict[str, Any]) -> list[str]:
    timing = f"  timing: {info['ticks']} ticks, {info['missed']} missed"
    if info["virtual_time"]:
        timing += ", in virtual time"
    else:
        late = {key: format_duration(value) for key, value in info["timing"]["late"].items()}
        timing += f"; lateness median {late['p50']}, p99 {late['p99']}, worst {late['max']}"
    lines = [timing]
    if refused := [f"{n} ({r['detail']})" for n, r in info["realtime"].items() if not r["granted"]]:
        lines.append(f"  real-time settings not granted: {', '.join(refused)}")
    if info["faults"]:
        lines.append(
            "  faults: " + ", ".join(f"{n} {count}" for n, count in info["faults"].items())
        )
    if info["dropped"]:
        lines.append(f"  {info['dropped']} rows were dropped: {info.get('dropped_because', '')}")
    lines += [f"  TRIPPED by {name}: {reason}" for name, reason in info["trips"].items()]
    return lines
