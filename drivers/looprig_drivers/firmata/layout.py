"""Fits a rig's channels to the pins that a Firmata board says it has."""

from dataclasses import dataclass

from looprig.engine.devices.driver import Channel, DeviceSetup
from looprig.errors import DeviceError
from looprig_drivers.firmata import messages
from looprig_drivers.pins import OutputPin

_MODES = {"analog": messages.ANALOG_MODE, "pwm": messages.PWM_MODE, "servo": messages.SERVO_MODE}
# The Servo library takes over a timer, and with it these pins' PWM. A board is known by its PWM
# pins: the Uno and Nano, the Leonardo, and the Mega.
_PWM_LOST_TO_SERVOS: dict[tuple[int, ...], tuple[int, ...]] = {
    (3, 5, 6, 9, 10, 11): (9, 10),
    (3, 5, 6, 9, 10, 11, 13): (9, 10),
    (*range(2, 14), 44, 45, 46): (44, 45, 46),
}
# What that timer can drive. Given more, a Mega takes a second, and an Uno corrupts its memory.
_MOST_SERVOS = 12


@dataclass(frozen=True)
class Assignment:
    pin: int
    mode: int
    # The highest value that the board has in this mode.
    highest: int
    # Where its samples come from: the kind of message, and the channel or port in it.
    source: tuple[int, int]


def assign_pins(setup: DeviceSetup, capabilities: bytes, mapping: bytes) -> list[Assignment]:
    """For the inputs and then the outputs. The board would silently ignore a wrong pin."""
    modes = messages.parse_capabilities(capabilities)
    assignments: list[Assignment] = []
    for channel in (*setup.inputs, *setup.outputs):
        assignment = _assign(channel, modes, mapping)
        if any(a.pin == assignment.pin and a.mode != assignment.mode for a in assignments):
            raise DeviceError(f"{channel.name}: pin {assignment.pin} has another use; move one")
        assignments.append(assignment)
    _check_servos(assignments, modes)
    return assignments


def _check_servos(assignments: list[Assignment], modes: list[dict[int, int]]) -> None:
    servos = sum(a.mode == messages.SERVO_MODE for a in assignments)
    with_pwm = tuple(pin for pin, its_modes in enumerate(modes) if messages.PWM_MODE in its_modes)
    lost = _PWM_LOST_TO_SERVOS.get(with_pwm, ())
    if lost and servos > _MOST_SERVOS:
        raise DeviceError(f"the board drives {_MOST_SERVOS} servos at most; add a second")
    for assignment in assignments:
        if servos and assignment.mode == messages.PWM_MODE and assignment.pin in lost:
            free = ", ".join(str(pin) for pin in with_pwm if pin not in lost)
            raise DeviceError(f"a servo takes the timer of pwm:{assignment.pin}; move it to {free}")


def _assign(channel: Channel, modes: list[dict[int, int]], mapping: bytes) -> Assignment:
    kind, number, _ = channel.options.channel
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
        return _MODES[kind]
    if isinstance(channel.options, OutputPin):
        return messages.OUTPUT_MODE
    return messages.PULL_UP_MODE if channel.options.pull_up else messages.INPUT_MODE
