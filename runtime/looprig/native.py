"""What the tick's modules need in order to be the same compiled by mypyc and interpreted."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mypy_extensions import mypyc_attr
else:

    def mypyc_attr(**attributes):
        """Only the compiler heeds it."""
        return lambda cls: cls


__all__ = ["build_kind", "mypyc_attr"]


def build_kind() -> str:
    """How the tick runs in this installation."""
    return "compiled" if find_spec("looprig.tick__mypyc") else "interpreted"
