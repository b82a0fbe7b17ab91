"""The vectors of a MATLAB file as the columns of a sheet."""

import re
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from looprig.errors import InputError
from looprig.identify.record import FEWEST_SAMPLES
from looprig.lti.arrays import Floats
from looprig.sheets.cells import Row, Sheet, number_text

_MOST_COLUMNS = 200
_PERIOD_NAMES = re.compile(r"(.*\.)?(ts|dt|tsamp\w*|t_s|period|sampl\w*time|tinterval)", re.I)
_RATE_NAMES = re.compile(r"(.*\.)?(fs|f_s|sampl\w*(rate|frequency))", re.I)
_RUN_SUFFIX = re.compile(r"_(filtered|setpoint|demand|mode|segment|filled|step)$")


def is_matlab_file(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(128)
    # Version 4 has no signature, and `save -ascii` writes text under the same ending.
    return (head.startswith(b"MATLAB ") and b"MAT-file" in head) or (
        path.suffix.lower() == ".mat" and b"\0\0" in head
    )


def matlab_sheet(path: Path) -> Sheet:
    """Structures are flattened to ``data.time``, and a matrix's columns are ``name_1``, ..."""
    arrays = dict(_arrays("", _load(path)))
    lengths = Counter(len(a) for a in arrays.values() if len(a) >= FEWEST_SAMPLES)
    if not lengths:
        raise InputError(
            f"it holds no vector of {FEWEST_SAMPLES} numbers; save plain vectors, a matrix or a "
            "structure, since objects such as timetable and iddata cannot be read"
        )
    length = max(lengths, key=lambda n: (lengths[n], n))
    columns = {name: values for name, values in arrays.items() if len(values) == length}
    if "busy" in columns:
        # A run's export has _ where its columns have a dot.
        columns = {_RUN_SUFFIX.sub(r".\1", name): values for name, values in columns.items()}
    description = f"a MATLAB file with {len(columns)} vectors of {length} values"
    if left := [n for n, a in arrays.items() if FEWEST_SAMPLES <= len(a) != length]:
        description += f" (of another length, so left out: {', '.join(left[:8])})"
    matrix = np.column_stack(list(columns.values()))

    def rows() -> Iterator[Row]:
        for number, row in enumerate(matrix, 1):
            yield number, [number_text(value) for value in row.tolist()]

    return Sheet(rows, description, names=tuple(columns), period=_period(arrays))


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        with path.open("rb") as file:
            return dict(loadmat(file, simplify_cells=True))
    except NotImplementedError:
        raise InputError("it is a MATLAB file of version 7.3; save it with save -v7") from None
    except (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise InputError(f"it cannot be read as a MATLAB file ({error}); save it again") from None


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Floats]]:
    """Every real scalar and vector within a value."""
    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _arrays(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = value if isinstance(value, list) else value.ravel()
        for number, item in enumerate(items[:_MOST_COLUMNS], 1):
            yield from _arrays(f"{name}_{number}", item)
    elif (array := np.asarray(value)).dtype.kind in "biuf" and array.size:
        if array.ndim < 2:
            yield name, np.atleast_1d(array).astype(float)
        elif array.ndim == 2 and min(array.shape) <= _MOST_COLUMNS:
            # Time runs along the longer side.
            for number, column in enumerate(array.T if len(array) > len(array.T) else array, 1):
                yield f"{name}_{number}", column.astype(float)


def _period(arrays: dict[str, Floats]) -> float | None:
    for name, values in arrays.items():
        if len(values) == 1 and 0 < values[0] < np.inf:
            if _PERIOD_NAMES.fullmatch(name):
                return float(values[0])
            if _RATE_NAMES.fullmatch(name):
                return float(1 / values[0])
    return None
