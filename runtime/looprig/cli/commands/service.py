"""``looprig service``"""

import getpass
import math
import os
import re
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from looprig.cli import options, ui
from looprig.errors import InputError

if TYPE_CHECKING:
    from looprig.rig.model import Rig


_STARTING_S = 180
_SAVING_AND_NOTICES_S = 30
# Commands find the run through the first, and the second bounds how long a stop takes.
_INHERITED = ("LOOPRIG_STATE_DIR", "LOOPRIG_SAFE_RETRY", "XDG_STATE_HOME")

_UNIT = """\
# Save this as {place}/{unit}.service, and then run:
#   {systemctl} daemon-reload
#   {systemctl} enable --now {unit}
{linger}
[Unit]
Description=looprig: {name}
{network}RequiresMountsFor={quoted_folder}
StartLimitIntervalSec=1h
StartLimitBurst=10

[Service]
Type=notify
{user}WorkingDirectory={folder}
{environment}# Lines of NAME=value, for each ${{NAME}} in [notify]. The file may be absent.
EnvironmentFile=-{secrets}
ExecStart={run}
# This acts only if the run died without making its outputs safe.
ExecStopPost=-{safe}
Restart=on-failure
RestartSec=10
# A wrong rig file, or a run that may not be resumed, needs a person.
RestartPreventExitStatus=2
WatchdogSec=30
# On SIGTERM each process ends in good order, and the outputs go safe.
WatchdogSignal=SIGTERM
TimeoutStartSec={start_s}
TimeoutStopSec={stop_s}
{priority}# The run folder has every event, so the journal needs only warnings and errors.
StandardOutput=null
StandardError=journal

[Install]
WantedBy={target}
"""


def service(
    rig_file: options.RigFile,
    user: Annotated[
        bool, typer.Option("--user", help="For `systemctl --user`, which needs no root.")
    ] = False,
    simulated: Annotated[bool, typer.Option("--sim", help="Run against the plants.")] = False,
    address: ui.Ui = None,
    overrides: options.Set = None,
) -> None:
    """Print a systemd unit that runs a rig, and resumes it after a crash or a reboot."""
    from looprig.rig.sources import open_rig, parse_overrides

    rig = open_rig(rig_file, parse_overrides(overrides))
    extra = ["--sim"] if simulated else []
    if address:
        host = f"[{address.host}]" if ":" in address.host else address.host
        extra.append(f"--ui={host}:{address.port}")
    print(_unit_text(rig, user, [f"--set={text}" for text in overrides or ()], extra), end="")


def _unit_text(rig: "Rig", for_user: bool, settings: list[str], extra: list[str]) -> str:
    """Both commands of the unit get ``settings``, and ``run`` alone gets ``extra``."""
    from looprig.live.supervisor.supervisor import longest_stop

    path = rig.path.parent.resolve() / rig.path.name
    if not str(path).isprintable() or str(path.parent).endswith((" ", "\\")):
        raise InputError(f"a unit cannot name {str(path)!r}; give the file a plainer path")
    looprig = [sys.executable, "-P", "-m", "looprig"]
    devices = [name for name, device in rig.devices.items() if device.driver]
    wait = max((rig.devices[name].wait for name in devices), default=0.0)
    variables = [f"{name}={os.environ[name]}" for name in _INHERITED if name in os.environ]
    return _UNIT.format(
        place="~/.config/systemd/user" if for_user else "/etc/systemd/system",
        unit="looprig-" + (re.sub(r"[^\w-]+", "-", rig.name, flags=re.ASCII).strip("-") or "rig"),
        systemctl="systemctl --user" if for_user else "sudo systemctl",
        linger="#   loginctl enable-linger\n" if for_user else "",
        name=_literal(" ".join(rig.name.replace("\\", " ").split())),
        network="" if for_user else "Wants=network-online.target\nAfter=network-online.target\n",
        user="" if for_user else f"User={os.environ.get('SUDO_USER') or getpass.getuser()}\n",
        folder=_literal(str(path.parent)),
        quoted_folder=_quoted(str(path.parent)),
        environment="".join(f"Environment={_quoted(variable)}\n" for variable in variables),
        secrets=_literal(str(path.with_suffix(".env"))),
        run=_command(
            [*looprig, "run", str(path), "--resume", "latest", "--or-start", *settings, *extra]
        ),
        safe=_command([*looprig, "safe", str(path), "--if-needed", *settings]),
        start_s=math.ceil(_STARTING_S + wait),
        stop_s=math.ceil(longest_stop(rig, devices) + _SAVING_AND_NOTICES_S),
        priority="" if for_user else "LimitRTPRIO=99\nLimitMEMLOCK=infinity\n",
        target="default.target" if for_user else "multi-user.target",
    )


def _literal(text: str) -> str:
    """In a unit, % begins a specifier."""
    return text.replace("%", "%%")


def _quoted(word: str) -> str:
    if re.fullmatch(r"[\w./=:-]+", word):
        return word
    return '"' + _literal(word).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


def _command(words: list[str]) -> str:
    return " ".join(_quoted(word).replace("$", "$$") for word in words)
