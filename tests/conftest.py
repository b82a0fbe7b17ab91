import gc
import os
import signal
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from tests.support.devices.libmodbus import ModbusServer
from tests.support.processes import LiveRun
from tests.support.programs import compile_c

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# Under nohup every run would inherit its deafness to a hang-up. A handler is not inherited.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)


# The fixtures that build or start a program which pip cannot install.
OUTSIDE_FIXTURES = {"browser", "libmodbus_program", "uno_programs"}


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "outside: needs a program that pip cannot install; `make test-bridges` runs it"
    )


def pytest_itemcollected(item):
    if OUTSIDE_FIXTURES.intersection(item.fixturenames):
        item.add_marker("outside")


def pytest_collection_finish():
    # The modules and the tests stay to the end, so no later search for cycles need visit them.
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def state_folders(tmp_path_factory):
    return tmp_path_factory.mktemp("state")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, state_folders, monkeypatch):
    """Each test works in an empty folder, and sees no live runs but its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOOPRIG_STATE_DIR", tempfile.mkdtemp(dir=state_folders))


@pytest.fixture
def start_run():
    """Starts `looprig ARGUMENTS --out DIR`, and ends what is left of it after the test."""
    runs = []

    def start(*arguments, **options):
        runs.append(LiveRun(arguments, f"run{len(runs)}", **options))
        return runs[-1]

    yield start
    for run in runs:
        run.kill()


@pytest.fixture(scope="session")
def libmodbus_program(tmp_path_factory):
    return compile_c(ModbusServer.SOURCE, tmp_path_factory.mktemp("c"), "libmodbus-dev", "-lmodbus")


@pytest.fixture
def modbus_server(libmodbus_program):
    server = ModbusServer(libmodbus_program)
    yield server
    server.stop()
