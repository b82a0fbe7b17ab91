"""Lists of words: those that users choose from, however they type them, and those in messages."""

import difflib
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from looprig.errors import InputError


def fold_case(value: Any) -> Any:
    """Lets "PID" stand for "pid", and "moving_average" for "moving-average"."""
    return (
        value.strip().lower().replace("_", "-").replace(" ", "-") if type(value) is str else value
    )


def suggest(word: object, choices: Iterable[str]) -> str:
    """A suggested fix for a word that is none of the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if not by_lower_case:
        return "there are none"
    typed = str(word).lower()[:80]
    # One wrong letter is half of a name such as kp.
    likeness = 0.5 if len(typed) == 2 else 0.6
    nearest = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=likeness)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return "use one of " + ", ".join(list(by_lower_case.values())[:30])


def one_of(word: str, choices: Collection[str], kind: str) -> str:
    """The choice that ``word`` stands for."""
    chosen: str = fold_case(word)
    if chosen not in choices:
        raise InputError(f"there is no {kind} {word!r}; {suggest(word, choices)}")
    return chosen


def listed(names: Sequence[str], most: int) -> str:
    """For a message, as in "a, b and 3 more"."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
