"""A loop's mode machine: what the loop does on a tick, and how its controller is next entered."""

from typing import Final

from looprig.engine.outputs import READY, TRIPPED, UNHEEDED, LoopOutput

# The values of a row's mode column.
MANUAL: Final = 0
AUTO: Final = 1
SAFE: Final = 2
TRACKING: Final = 3
MODE_NAMES: Final = ("manual", "auto", "safe", "tracking")

# How the controller is next entered. A later one in this list overrules an earlier one.
RUNNING: Final = 0  # it ran in the last period
BRIDGE: Final = 1  # the output held through a gap
RESUME: Final = 2  # an outage made the output safe; go on with the earlier integral
TRANSFER: Final = 3  # go on from the present output, without a bump
START: Final = 4  # come to rest, and let the setpoint arrive as a step

# What the loop does.
CONTROL: Final = 0
HOLD: Final = 1  # keep the output where it is
GO_SAFE: Final = 2
STAY_TRIPPED: Final = 3
OBEY_OPERATOR: Final = 4
FOLLOW_INNER: Final = 5  # keep an unheeded inner setpoint at the inner measurement


class ModeMachine:
    """``automatic`` is what the operator chose, and ``mode`` is what is in force."""

    def __init__(
        self, automatic: bool, bumpless_start: bool, patience_ticks: int, resumes: bool
    ) -> None:
        self.automatic = automatic
        self.mode = AUTO if automatic else MANUAL
        self.entry = START if automatic and not bumpless_start else TRANSFER
        # The loop that gives the setpoint has gone safe.
        self.outer_failed = False
        # The tick on which the present gap began, or -1.
        self.failing_since = -1
        self._patience_ticks = patience_ticks
        self._after_outage = RESUME if resumes else TRANSFER

    def interrupt(self) -> None:
        """Have the controller entered by a transfer."""
        self.entry = max(self.entry, TRANSFER)

    def note_outage(self) -> None:
        self.entry = max(self.entry, self._after_outage)

    def decide(self, tick: int, good: bool, driven: LoopOutput) -> int:
        """What to do, with a ``good`` measurement or without. It sets ``mode`` to match."""
        condition = driven.condition
        if condition == TRIPPED:
            self.stand_by(SAFE, driven.outage)
            return STAY_TRIPPED
        if not self.automatic:
            self.stand_by(MANUAL, False)
            return OBEY_OPERATOR
        if self.outer_failed:
            self.stand_by(SAFE, True)
            return GO_SAFE
        if condition == UNHEEDED:
            if good:
                self.stand_by(TRACKING, driven.outage)
                return FOLLOW_INNER
            self.entry = max(self.entry, self._after_outage if driven.outage else TRANSFER)
        if condition == READY and good and not driven.paused:
            return CONTROL
        # While an inner loop holds its output, that loop's patience decides.
        return self.wait(tick, good and driven.paused)

    def wait(self, tick: int, patient: bool) -> int:
        """Hold while patience lasts, and then go safe."""
        if self.failing_since < 0:
            self.failing_since = tick
        if self.mode != SAFE and (patient or tick - self.failing_since < self._patience_ticks):
            self.entry = max(self.entry, BRIDGE)
            self.mode = AUTO
            return HOLD
        self.note_outage()
        self.mode = SAFE
        return GO_SAFE

    def stand_by(self, mode: int, outage: bool) -> None:
        self.entry = self._after_outage if outage and self.entry <= RESUME else TRANSFER
        self.failing_since = -1
        self.mode = mode
