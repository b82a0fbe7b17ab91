"""What ``run`` and ``sim`` do when they end."""

import sys
from pathlib import Path
from typing import Any

from looprig.cli.output.text import plain, print_json
from looprig.files import replacing


def save_csv(csv: Path | None, folder: Path) -> None:
    if csv is not None:
        from looprig.log.export import write_csv
        from looprig.log.run import read_run

        with replacing(csv) as spare:
            write_csv(read_run(folder), spare)


def print_summary(info: dict[str, Any], folder: Path, as_json: bool) -> None:
    from looprig.cli.output.run import describe_summary

    if as_json:
        print_json({**info, "folder": str(folder)})
    else:
        print(plain("\n".join([*describe_summary(info), f"  saved in {folder}"])), flush=True)


def print_trouble(info: dict[str, Any]) -> None:
    from looprig.log.words import unsafe_warning

    for message in (info.get("error"), unsafe_warning(info.get("unsafe", {}))):
        if message:
            print(plain(message), file=sys.stderr)


def exit_status(info: dict[str, Any]) -> int:
    return 0 if info["status"] in ("finished", "stopped") else 1
