"""The ends of the finite floats. One chained comparison with them rules out NaN and infinity."""

from typing import Final

LOWEST: Final = -1.7976931348623157e308
HIGHEST: Final = 1.7976931348623157e308
