"""The inputs of a device that answers queries."""

import math
import re
from collections.abc import Sequence

from looprig.engine.driver import Channel
from looprig.errors import DeviceError
from looprig_drivers.serial.conversation import Conversation, WrongAnswerError
from looprig_drivers.serial.numbers import pick_number


class Poll:
    """One query, and the inputs that take their values from its answer."""

    def __init__(self, query: str) -> None:
        self.query = query
        self.patterns: dict[int, re.Pattern[str] | None] = {}
        self._picked: dict[int, float | None] = {}

    def read_into(self, conversation: Conversation, values: list[float]) -> str:
        """Returns why a value is bad, if one is."""
        answer = conversation.ask(self.query, self._fits)
        problem = ""
        for position, value in self._picked.items():
            if value is None or math.isnan(value):
                problem = f"{self.query!r} was answered with {answer[:60]!r}, which is no reading"
            else:
                values[position] = value
        return problem

    def _fits(self, text: str) -> bool:
        self._picked = {at: pick_number(text, pattern) for at, pattern in self.patterns.items()}
        return any(value is not None for value in self._picked.values())


def plan_polls(inputs: Sequence[Channel]) -> list[Poll]:
    polls: dict[str, Poll] = {}
    for position, channel in enumerate(inputs):
        query, pattern = channel.options.channel, channel.options.pattern
        if not isinstance(query, str):
            raise ValueError(
                f"{channel.name} has a column number for its channel; add stream = true, "
                'or give a query such as "MEAS:VOLT?"'
            )
        poll = polls.setdefault(query, Poll(query))
        poll.patterns[position] = None if pattern is None else re.compile(pattern)
    return list(polls.values())


def read_all(conversation: Conversation, polls: list[Poll], count: int) -> tuple[list[float], str]:
    """The values, and why one of them is bad."""
    conversation.get_in_step()
    values, problem, waited = [math.nan] * count, "", False
    for poll in polls:
        try:
            problem = poll.read_into(conversation, values) or problem
        except WrongAnswerError as error:
            problem = f"{error}; a pattern picks the number out of other text"
            if waited and not error.at_once:
                # Each of these costs a timeout, which the tick cannot spare.
                raise DeviceError(problem) from error
            waited |= not error.at_once
    return values, problem
