import numpy as np
import pytest

from tests.support.rigs import heater_on_modbus, write_rig


def test_run_holds_a_setpoint_through_libmodbus(modbus_server, start_run):
    live = start_run("run", write_rig(heater_on_modbus(modbus_server.port)), "--csv", "log.csv")
    live.started().until(lambda status: status["ticks"] >= 120)
    assert modbus_server["input:0"] == pytest.approx(500, abs=1)
    live.call("stop")
    run = live.ended()

    assert run["temperature"][-10:] == pytest.approx(50, abs=0.11)
    assert run["t"] / 0.02 == pytest.approx(np.round(run["t"] / 0.02))
    assert run.info["ticks"] == len(run)
    assert modbus_server["holding:0"] == 70
    exported = np.loadtxt("log.csv", delimiter=",", skiprows=1)
    assert exported.tobytes() == np.load(live.folder / "samples.npy").tobytes()
