"""A run's samples in other programs' formats."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from looprig.errors import InputError
from looprig.files import replacing
from looprig.log.run import Run
from looprig.log.samples import Samples
from looprig.log.segments import FILLED, SEGMENT

_COUNTS = (".mode", SEGMENT, FILLED)
_MATLAB_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|"
    "persistent|return|spmd|switch|try|while"
)


def csv_lines(columns: Iterable[str], chunks: Iterable[Samples]) -> Iterator[str]:
    """A header and rows with exact values."""
    names = list(columns)
    yield ",".join(map(text_cell, names)) + "\n"
    template = ",".join("%.0f" if name.endswith(_COUNTS) else "%r" for name in names) + "\n"
    for chunk in chunks:
        yield "".join([template % row for row in chunk.tolist()])


def text_cell(text: str) -> str:
    """For a CSV file: quoted where need be, and never taken for a formula by a spreadsheet."""
    if re.match(r"\s*[-+=@－＋＝＠]|[\t\r]", text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def export_run(run: Run, path: Path) -> None:
    """Write the format that the file's ending names."""
    writer = _writer_for(path)
    with replacing(path) as spare:
        writer(run, spare)


def write_csv(run: Run, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(csv_lines(run.columns, run.chunks()))


def _write_parquet(run: Run, path: Path) -> None:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install pyarrow") from None
    units = run.info.get("units", {})
    schema = pa.schema(
        [pa.field(name, pa.float64(), metadata={"unit": units.get(name, "")}) for name in run]
    )
    with pq.ParquetWriter(path, schema) as file:
        for chunk in run.chunks():
            file.write_table(pa.table([chunk[name] for name in run], schema=schema))


def _write_mat(run: Run, path: Path) -> None:
    from scipy.io import savemat

    variables = {}
    for column in run:
        name = re.sub(r"\W", "_", column, flags=re.ASCII)
        usable = name[:1].isalpha() and not _MATLAB_KEYWORDS.fullmatch(name)
        name = (name if usable else f"x{name}")[:56]
        while name in variables:
            name += "_"
        variables[name] = run[column]
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def _writer_for(path: Path) -> Callable[[Run, Path], None]:
    writers = {".csv": write_csv, ".parquet": _write_parquet, ".mat": _write_mat}
    if path.suffix.lower() not in writers:
        raise InputError(f"cannot tell the format of {path}; end it in {', '.join(writers)}")
    return writers[path.suffix.lower()]
