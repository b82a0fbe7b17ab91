"""What an operator can do to a live run. Any thread may call it."""

import threading
from collections.abc import Callable
from typing import Any

from looprig.choices import fold_case
from looprig.engine.commands import Change
from looprig.errors import InputError, LooprigError
from looprig.live.channels import Request
from looprig.live.view import RunView
from looprig.rig.problems import Problems
from looprig.rig.settable import SettableNames

_ANSWER_S = 5.0


class Control:
    def __init__(
        self,
        view: RunView,
        info: Callable[[], dict[str, Any]],
        send: Callable[[Request], None],
        stop: Callable[[], None],
        simulates: bool,
    ) -> None:
        self.view = view
        self.stop = stop
        self.ended = threading.Event()
        self._info = info
        self._send = send
        self._simulates = simulates
        self._sending = threading.Lock()
        self._sent = 0

    def status(self) -> dict[str, Any]:
        """What run.json says, with the present values."""
        return {**self._info(), **self.view.status()}

    def set(self, values: dict[str, Any]) -> dict[str, Any]:
        """Apply all of ``values`` on one tick, or none. Returns the status after that tick."""
        names = SettableNames(self.view.rig, plants=self._simulates)
        names.controller_types = {
            loop: fold_case(table["type"]) if table else None
            for loop, table in self.view.controllers.items()
        }
        problems = Problems("set")
        changes = names.check(values, problems)
        problems.raise_if_any()
        if not changes:
            raise InputError("there is nothing to set; give NAME=VALUE")
        return self._carry_out(changes)

    def reset(self) -> dict[str, Any]:
        return self._carry_out([])

    def end(self) -> None:
        """The run is over: wake whoever waits for it."""
        self.ended.set()
        with self.view.changed:
            self.view.changed.notify_all()

    def _carry_out(self, changes: list[Change]) -> dict[str, Any]:
        view = self.view
        with self._sending:
            number = self._sent = self._sent + 1
            self._send(Request(number, changes))
        with view.changed:
            view.changed.wait_for(
                lambda: view.done_request >= number or self.ended.is_set(),
                _ANSWER_S + 2 * view.rig.period,
            )
        if view.done_request < number:
            raise LooprigError("the loop did not confirm the command; the run may have ended")
        return self.status()
