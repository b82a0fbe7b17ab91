"""A loop over Modbus TCP at 1 kHz, beside the same two requests on bare pymodbus."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from pymodbus.client import ModbusTcpClient

from benchmarks.figures import Figure, medians
from benchmarks.rigs import RealTimeRun, libmodbus_server
from looprig.engine.realtime import request_realtime
from looprig.engine.scheduler import Scheduler
from tests.support.rigs import heater_on_modbus

PERIOD = 1e-3


def bare_pymodbus(port: int, seconds: float) -> float:
    """At the loop's pace and priority, since both decide how fast the server wakes."""
    request_realtime(PERIOD)
    scheduler, took = Scheduler(PERIOD, time.perf_counter, time.sleep), []
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        while len(took) < seconds / PERIOD:
            scheduler.wait()
            client.write_register(0, client.read_input_registers(0).registers[0])
            took.append(time.perf_counter() - scheduler.started)
    return float(np.median(took))


def measure(quick: bool) -> Iterator[Figure]:
    seconds, repeats = (2, 1) if quick else (5, 5)
    missed = []
    with libmodbus_server() as server:
        rig = Path("modbus.toml")
        smoothed = {"filters": [{"type": "exponential", "alpha": 0.5}]}
        rig.write_text(heater_on_modbus(server.port, period=PERIOD, temperature=smoothed))

        def ours() -> float:
            run = RealTimeRun(rig, seconds).result()
            missed.append(100 * run.info["missed"] * PERIOD / seconds)
            return float(np.median(run["busy"]))

        def theirs() -> float:
            with ProcessPoolExecutor(1) as process:
                return process.submit(bare_pymodbus, server.port, seconds).result()

        mine, bare = medians(repeats, ours, theirs)
    detail = f"{1e6 * mine:.0f} µs; bare pymodbus {1e6 * bare:.0f} µs"
    yield Figure("sample to actuation", mine / bare, "times", at_most=1.3, detail=detail)
    yield Figure("ticks missed at 1 kHz", float(np.mean(missed)), "%", at_most=1)
