"""The memory and the CPU of a run at 1 Hz, over all its processes. Linux only."""

import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.figures import Figure
from benchmarks.rigs import RealTimeRun, libmodbus_server, simulated_rig
from tests.support.rigs import heater_on_modbus

# It is there for the stability check alone.
_PLANT = '\n[plants.p]\ninput = "heater"\noutput = "temperature"\nmodel = { lags = [20] }\n'


def footprint(name: str, rig: Path, seconds: float) -> Iterator[Figure]:
    live = RealTimeRun(rig, seconds + 6)
    time.sleep(3)
    first = psutil.Process(live.process.pid)
    processes = [first, *first.children(recursive=True)]
    before = sum(sum(process.cpu_times()[:2]) for process in processes)
    time.sleep(seconds)
    cpu = sum(sum(process.cpu_times()[:2]) for process in processes) - before
    sizes = [process.memory_full_info() for process in processes]
    live.result()
    # The proportional set size counts a page that several processes share only once.
    shared_out, resident = ([getattr(size, key) / 1e6 for size in sizes] for key in ("pss", "rss"))
    detail = (
        f"resident, with shared pages counted in each: {' + '.join(f'{mb:.0f}' for mb in resident)}"
    )
    yield Figure(f"memory {name}", sum(shared_out), "MB", at_most=150, detail=detail)
    yield Figure(f"CPU {name}", 100 * cpu / seconds, "% of a core", at_most=0.5)


def measure(quick: bool) -> Iterator[Figure]:
    seconds = 8 if quick else 40
    with libmodbus_server() as server:
        Path("modbus.toml").write_text(heater_on_modbus(server.port, period=1))
        yield from footprint("over Modbus", Path("modbus.toml"), seconds)
        Path("modelled.toml").write_text(heater_on_modbus(server.port, period=1, more=_PLANT))
        yield from footprint("over Modbus, with a plant model", Path("modelled.toml"), seconds)
    yield from footprint("with plants", simulated_rig(1), seconds)
