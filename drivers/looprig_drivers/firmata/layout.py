"""Fits a rig's channels to the pins that a Firmata board says it has."""

from dataclasses import dataclass

from looprig.engine.driver import Channel, DeviceSetup
from looprig.errors import DeviceError
from looprig_drivers.firmata import messages
from looprig_drivers.pins import OutputPin


@dataclass(frozen=True)
class Assignment:
    pin: int
    mode: int
    # The highest value that the board has in this mode.
    highest: int
    # Where its samples come from: the kind of message, and the channel or port in it.
    source: tuple[int, int]


def assign_pins(setup: DeviceSetup, capabilities: bytes, mapping: bytes) -> list[Assignment]:
    """For the inputs and then the outputs. The board would ignore a wrong pin in silence."""
    modes = messages.parse_capabilities(capabilities)
    assignments: list[Assignment] = []
    for channel in (*setup.inputs, *setup.outputs):
        assignment = _assign(channel, modes, mapping)
        if any(a.pin == assignment.pin and a.mode != assignment.mode for a in assignments):
            raise DeviceError(f"{channel.name}: pin {assignment.pin} has another use; move one")
        assignments.append(assignment)
    return assignments


def _assign(channel: Channel, modes: list[dict[int, int]], mapping: bytes) -> Assignment:
    kind, number = channel.options.channel
    mode = _mode_of(channel)
    able = [pin for pin, its_modes in enumerate(modes) if mode in its_modes]
    if kind == "analog":
        pin_of = {mapping[p]: p for p in able if p < len(mapping) and mapping[p] != messages.NONE}
    else:
        pin_of = {pin: pin for pin in able}
    if number not in pin_of:
        choices = ", ".join(map(str, sorted(pin_of))) or "none"
        raise DeviceError(f"{channel.name}: the board has no {kind}:{number}; it has {choices}")
    pin = pin_of[number]
    source = (messages.ANALOG, number) if kind == "analog" else (messages.DIGITAL_PORT, pin // 8)
    return Assignment(pin, mode, 2 ** min(max(modes[pin][mode], 1), 28) - 1, source)


def _mode_of(channel: Channel) -> int:
    kind = channel.options.channel.kind
    if kind != "digital":
        return messages.ANALOG_MODE if kind == "analog" else messages.PWM_MODE
    if isinstance(channel.options, OutputPin):
        return messages.OUTPUT_MODE
    return messages.PULL_UP_MODE if channel.options.pull_up else messages.INPUT_MODE
