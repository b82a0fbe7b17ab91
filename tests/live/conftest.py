import pytest

from tests.support.rigs import heater_on_modbus, write_rig


@pytest.fixture
def heating(modbus_server, start_run):
    """Starts the Modbus heater's rig, and returns once the heater is well above its safe value."""

    def start(*arguments, popen=None, **keys):
        rig = write_rig(heater_on_modbus(modbus_server.port, **keys))
        live = start_run("run", rig, *arguments, **(popen or {})).started()
        live.until(lambda status: status["outputs"]["heater"]["value"] > 30)
        return live

    return start
