import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from looprig import InputError
from looprig.rig.load import load_rig
from looprig_sims.soak.cluster import run_on_cluster
from tests.support.processes import LOOPRIG, cli, wait_for
from tests.support.rigs import one_loop, pid, table, write_rig

pytest.importorskip("distributed", reason="needs the extra looprig[dask]")

SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(
        host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, distributed, sys
async def main():
    async with distributed.Worker(
        sys.argv[1], host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0",
        local_directory=".",
    ) as worker:
        await worker.finished()
asyncio.run(main())
"""
# On the cluster, a run says whose it is and waits at the gate.
PLANT = """
import os, pathlib, time
import shape

def lag(t, x, u, tau=1.0):
    if tau > 1.1 and t > 1:
        raise ValueError("too slow")
    return (shape.bend(u) - x) / tau

if gate := os.environ.get("TEST_GATE"):
    pathlib.Path(gate, str(os.getppid())).touch()
    while not pathlib.Path(gate, "open").exists():
        time.sleep(0.01)
"""


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, text=True, **options))
            stack.callback(process.kill)
            return process

        yield start


def test_a_cluster_that_lacks_the_files_and_loses_a_worker_gives_the_local_report(start, tmp_path):
    for folder in ("mine/code", "cluster", "gate"):
        Path(folder).mkdir(parents=True)
    Path("mine/code/plant.py").write_text(PLANT)
    Path("mine/code/shape.py").write_text("def bend(u):\n    return u + u**3 / 10\n")
    soak = table("[soak]", {"vary": {"p.tau": [0.5, 1.5]}})
    model = {"python": "code/plant.py:lag"}
    write_rig(one_loop(pid(1, ti=1), model, plant={"noise": 0.01}, more=soak), "mine/rig.toml")
    arguments = ["soak", "mine/rig.toml", "--for", "5", "--runs", "4", "--json"]
    local = cli(*arguments, "--jobs", 1, status=1).stdout
    assert "too slow" in local

    there = {"cwd": "cluster", "env": {**os.environ, "TEST_GATE": str(tmp_path / "gate")}}
    scheduler = start(sys.executable, "-c", SCHEDULER, stdout=subprocess.PIPE, **there)
    address = scheduler.stdout.readline().strip()
    doomed, _ = [start(sys.executable, "-c", WORKER, address, **there) for _ in range(2)]
    client = start(*LOOPRIG, *arguments, "--dask", address, stdout=subprocess.PIPE)
    wait_for(Path("gate", str(doomed.pid)).exists, 90)
    Path("mine/code/shape.py").unlink()
    doomed.kill()
    doomed.wait()
    Path("gate/open").touch()
    assert client.communicate(timeout=100)[0] == local
    assert client.returncode == 1


def test_an_absent_scheduler_is_named():
    script = "from looprig_sims.soak import cluster; cluster._CONNECTING_S = 0.5\n"
    script += "import looprig.cli; looprig.cli.main()"
    with socket.socket() as unheeded:
        unheeded.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheeded.getsockname()[1]}"
        rig = write_rig(one_loop(pid(1), {"lags": [1]}))
        command = [sys.executable, "-c", script, "soak", rig, "--for", "1", "--dask", address]
        result = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert result.returncode == 1
    assert result.stderr.startswith(f"no dask scheduler answers at {address}")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "foo://127.0.0.1:1", "tls://127.0.0.1:1"])
def test_an_address_that_cannot_work_is_refused_without_connecting(address):
    rig = load_rig(write_rig(one_loop(pid(1), {"lags": [1]})))
    with pytest.raises(InputError, match="as in tcp://HOST:8786"):
        next(run_on_cluster(address, rig, iter([]), 0, bool))
