"""What the tests of the drivers for brokers, servers and Linux boards share."""

import os
import signal
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil

from looprig.engine.devices.reconnecting import ReconnectingDriver
from looprig.live.loop.safing import abandon_start
from looprig.live.loop.side_by_side import open_each
from looprig.rig.load import load_rig
from tests.support.devices.serial_ports import device_rig
from tests.support.processes import wait_for
from tests.support.rigs import write_rig


def free_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        return unused.getsockname()[1]


def make_certificate(folder, name):
    """A self-signed NAME.pem for 127.0.0.1, with its key in NAME.key."""
    uses = "digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"]
    command += ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
    command += ["-addext", f"subjectAltName=URI:urn:{name},IP:127.0.0.1"]
    command += ["-addext", f"keyUsage={uses}", "-addext", "extendedKeyUsage=clientAuth,serverAuth"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def freeze(process, frozen):
    process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)
    wait_for(lambda: (psutil.Process(process.pid).status() == psutil.STATUS_STOPPED) == frozen)


def kill(live, victim):
    """Kill the loop or the supervisor of a run, and wait until the other has ended too."""
    loop = psutil.Process(live.info["pids"]["loop"])
    os.kill(loop.pid if victim == "loop" else live.process.pid, signal.SIGKILL)
    if victim == "loop":
        assert live.ended(status=1).info["unsafe"] == {}
    wait_for(lambda: _has_ended(loop))


def _has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def failed_start(*arguments):
    """Start and give up `device_rig(...)` as a run does. Returns why its device did not open."""
    rig = load_rig(write_rig(device_rig(*arguments)))
    links = {"d": ReconnectingDriver(rig.devices["d"].new_driver())}
    failures = open_each(links)
    assert abandon_start(rig, links, failures, lambda news: None) == {}
    return str(failures["d"])


def all_that_it_wrote(live):
    files = [path for path in Path(live.folder).rglob("*") if path.is_file()]
    return live.output.encode() + b"".join(path.read_bytes() for path in files)


@contextmanager
def opened(driver):
    try:
        driver.open()
        yield driver
    finally:
        driver.close()
