"""The supervisor of a run that a script has started, as a process of its own.

The script's interpreter may be busy, or a notebook's, and its file may have no ``__main__`` guard,
so nothing runs there. Orders come as a line of JSON on standard input, and answers go as lines of
JSON to standard output. More input, the input's end, or the script's death stops the run.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from looprig.errors import LooprigError
from looprig.live.ipc.children import take_standard_input

_LOOK_EVERY_S = 0.1
_SCRIPT_GONE = "the end of the script's process"


def main() -> None:
    answers = os.dup(1)
    # What a user's code prints must not be taken for an answer.
    os.dup2(2, 1)
    commands = take_standard_input()

    def answer(**fields: Any) -> None:
        with suppress(OSError):
            os.write(answers, json.dumps(fields, default=str).encode() + b"\n")

    line = b""
    while not line.endswith(b"\n"):
        if not (more := os.read(commands, 2**16)):
            return
        line += more
    try:
        _supervise(json.loads(line), commands, answer)
    except LooprigError as error:
        text = str(error).replace("--force", "force=True")
        answer(error=text, kind=type(error).__name__, exit_status=error.exit_status)


def _supervise(orders: dict[str, Any], commands: int, answer: Callable[..., None]) -> None:
    from looprig.analysis.stability import require_stable
    from looprig.live.ipc.interrupts import ignore_signals
    from looprig.live.supervisor.supervisor import Supervisor
    from looprig.log.words import unsafe_warning
    from looprig.rig.checks.warnings import rig_warnings
    from looprig.rig.load import parse_rig

    script = psutil.Process(orders["script"])
    causes: list[str] = []
    threading.Thread(target=_listen, args=(commands, causes), daemon=True).start()
    rig = parse_rig(orders["text"], Path(orders["path"]))
    warnings = rig_warnings(rig, hardware=orders["hardware"])
    if orders["force"]:
        warnings.append("the stability check was skipped, because of force=True")
    else:
        warnings += require_stable(rig)
    if causes or not _is_alive(script):
        return
    supervisor = Supervisor(
        rig,
        hardware=orders["hardware"],
        duration=orders["duration"],
        out=Path(orders["out"]) if orders["out"] else None,
        seed=orders["seed"],
        warnings=warnings,
    )

    def watch() -> None:
        announced = False
        # A process that the script has forked would keep the pipe open after the script's death.
        while not causes and _is_alive(script):
            if supervisor.view.latest and not announced:
                announced = True
                access = {"url": supervisor.server.url, "token": supervisor.server.token}
                answer(folder=supervisor.folder.path.absolute(), warnings=warnings, **access)
            time.sleep(_LOOK_EVERY_S)
        supervisor.stop(causes[0] if causes else _SCRIPT_GONE)

    threading.Thread(target=watch, daemon=True).start()
    try:
        info = supervisor.run()
    finally:
        ignore_signals()
    answer(folder=supervisor.folder.path.absolute(), warnings=warnings, info=info)
    if info.get("unsafe") and not _is_alive(script):
        with suppress(OSError):
            print(unsafe_warning(info["unsafe"]), file=sys.stderr)


def _listen(commands: int, causes: list[str]) -> None:
    causes.append(os.read(commands, 1000).decode(errors="replace") or _SCRIPT_GONE)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


if __name__ == "__main__":
    main()
