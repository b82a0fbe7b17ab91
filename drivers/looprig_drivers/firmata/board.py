"""What a Firmata board has said so far."""

import math

from looprig_drivers.firmata import messages


class Board:
    def __init__(self) -> None:
        self.heard_at = -math.inf
        # The newest value and its time, by the kind of message and its channel or port.
        self.samples: dict[tuple[int, int], tuple[int, float]] = {}
        # The mode and the value of each pin that was asked about.
        self.pin_states: dict[int, tuple[int, int]] = {}
        # The newest of every other kind of message.
        self.answers: dict[int, bytes] = {}
        self._reader = messages.MessageReader()

    def hear(self, chunk: bytes, now: float) -> None:
        for kind, data in self._reader.feed(chunk):
            self.heard_at = now
            if kind == messages.EXTENDED_ANALOG and len(data) > 1:
                kind = messages.ANALOG
            if kind in (messages.ANALOG, messages.DIGITAL_PORT):
                self.samples[kind, data[0]] = (messages.join_number(data[1:]), now)
            elif kind == messages.PIN_STATE and len(data) > 2:
                self.pin_states[data[0]] = (data[1], messages.join_number(data[2:]))
            else:
                self.answers[kind] = data

    def is_in_mode(self, pin: int, mode: int) -> bool:
        return pin in self.pin_states and self.pin_states[pin][0] == mode

    def has_greeted(self) -> bool:
        """Whether it has sent its version. If nobody asked for that, it has rebooted."""
        return messages.VERSION in self.answers or messages.FIRMWARE in self.answers
