"""VISA resources as the serial driver's port: pyvisa-py on a VXI-11 stand-in, and pyvisa-sim."""

import struct
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
import pyvisa

from looprig import DeviceError
from looprig.errors import RigError
from looprig.rig.sources import open_rig
from looprig_drivers.conformance import InstrumentConformance
from tests.support.devices.bench_meter import ScpiServer
from tests.support.devices.bridged import failed_start, kill, opened
from tests.support.devices.serial_ports import device_rig, driver_for
from tests.support.processes import wait_for
from tests.support.rigs import TEMPLATES, write_rig

# pyvisa-py leaves the socket of a link that it could not close to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
SIMS = Path(find_spec("qcodes").origin).parent / "instrument" / "sims"
CREATE_LINK, WRITE, READ, DESTROY_LINK = 10, 11, 12, 23


class Vxi11Server(ScpiServer):
    """The core channel of VXI-11. It ends its answers by the END flag alone."""

    def __init__(self, **settings):
        self.mute = False
        # What a real instrument would log or suffer: a read of nothing, or a device clear.
        self.offences = []
        super().__init__(**settings)

    def converse(self, source, sink):
        pending = b""
        while mark := source.read(4):
            call = source.read(int.from_bytes(mark) & 0x7FFFFFFF)
            self.awake.wait()
            procedure, body = int.from_bytes(call[20:24]), call[40:]
            result = struct.pack(">I", 0)
            if procedure == CREATE_LINK:
                result = struct.pack(">4I", 0, 1, 0, 1024)
            elif procedure == WRITE:
                size = int.from_bytes(body[16:20])
                pending = self.obey(body[20 : 20 + size].decode().strip()).strip()
                result = struct.pack(">2I", 0, size)
            elif procedure == READ and pending and not self.mute:
                result = struct.pack(">3I", 0, 4, len(pending)) + pending + bytes(-len(pending) % 4)
                pending = b""
            elif procedure == READ:
                self.offences.append("query unterminated")
                time.sleep(int.from_bytes(body[8:12]) / 1000)
                result = struct.pack(">3I", 15, 0, 0)
            elif procedure != DESTROY_LINK:
                self.offences.append(procedure)
            reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
            sink.write((len(reply) | 1 << 31).to_bytes(4) + reply)


def on_vxi11(server, **more):
    port = f"TCPIP0::127.0.0.1,{server.port}::INSTR"
    return {"driver": "serial", "port": port, "visa_library": "@py", "timeout": 2, **more}


def on_socket(server, **more):
    port = f"TCPIP0::127.0.0.1::{server.port}::SOCKET"
    return {"driver": "serial", "port": port, "timeout": 2, **more}


@pytest.fixture
def vxi11():
    with Vxi11Server(A="1.5", B="2", V="0", I="0") as server:
        yield server


@pytest.fixture(params=["vxi11", "socket", "socket through pyvisa"])
def link(request):
    """A server, and a function that gives the keys of its device."""
    kind, keys = (Vxi11Server, on_vxi11) if request.param == "vxi11" else (ScpiServer, on_socket)
    library = {"visa_library": "@py"} if "pyvisa" in request.param else {}
    with kind(A="1.5", B="2", V="0") as server:
        yield server, lambda **more: keys(server, **library, **more)


def read_as_the_runtime_does(driver):
    try:
        return driver.read(0)
    except DeviceError:
        driver.close()
        driver.open()
        return driver.read(0)


class TestConformance(InstrumentConformance):
    @pytest.fixture
    def bench(self, vxi11):
        text = device_rig(on_vxi11(vxi11, timeout=0.3), ["A?", "B?"], ["V {value}", "I {value}"])
        return SimpleNamespace(
            rig=write_rig(text),
            set_input=lambda name, raw: vxi11.settings.update({"AB"[int(name[1])]: raw}),
            output=lambda name: float(vxi11.settings["VI"[int(name[1])]]),
            silence=lambda silent: setattr(vxi11, "mute", silent),
        )


def test_it_reads_only_answers_and_sends_no_device_clear(vxi11):
    keys = on_vxi11(vxi11, setup="MODE 1", pause=0.01, closing="OUT 0")
    with opened(driver_for(keys, ["A?"], ["V {value}"])) as driver:
        driver.write([3])
        assert driver.read(0) == [1.5]
        driver.send_closing()
    assert (vxi11.offences, vxi11.settings["OUT"]) == ([], "0")


def test_a_frozen_peer_costs_a_timeout_and_its_late_answer_is_not_taken(link):
    server, keys = link
    with opened(driver_for(keys(timeout=0.2), ["A?", "B?"])) as driver:
        server.freeze(True)
        began = time.monotonic()
        with pytest.raises(DeviceError):
            driver.read(0)
        # pyvisa-py's VXI-11 would take 1.2 s.
        assert time.monotonic() - began < 1.1
        server.freeze(False)
        assert [read_as_the_runtime_does(driver) for _ in range(3)] == [[1.5, 2]] * 3


def test_closing_does_not_wait_for_a_frozen_peer(link):
    server, keys = link
    with opened(driver_for(keys(timeout=0.2), ["A?"])):
        server.freeze(True)
        began = time.monotonic()
    # pyvisa-py's VXI-11 would take 5 s.
    assert time.monotonic() - began < 3


def test_opening_a_frozen_peer_is_a_device_error(vxi11):
    """pyvisa-py raises a bare Exception."""
    vxi11.freeze(True)
    with pytest.raises(DeviceError, match="opening"):
        driver_for(on_vxi11(vxi11), ["A?"]).open()


def test_a_refused_setup_at_the_start_leaves_the_safe_value(vxi11):
    keys = on_vxi11(vxi11, identity={"reply": "METER"}, setup={"send": "A?", "reply": "0"})
    failed_start(keys | {"timeout": 0.5}, [], [{"channel": "V {value:d}", "safe": 7}])
    assert vxi11.settings["V"] == "7"


def test_the_template_works_and_searches_no_network(vxi11, monkeypatch):
    monkeypatch.delattr(pyvisa.ResourceManager, "list_resources")
    with ScpiServer(READ="0.5") as meter:
        keys = {"supply": on_vxi11(vxi11), "meter": on_socket(meter)}
        overrides = {f"devices.{name}.{k}": v for name in keys for k, v in keys[name].items()}
        devices = open_rig(TEMPLATES["visa"], overrides).devices
        with opened(devices["meter"].new_driver()) as driver:
            assert driver.read(0) == [0.5]
    with opened(devices["supply"].new_driver()) as driver:
        driver.write([6])
    assert vxi11.commands == ["*CLS", "VOLT 6.000", "OUTP ON"]


def test_it_recovers_from_a_restart(link):
    server, keys = link
    with opened(driver_for(keys(timeout=0.3), ["A?"])) as driver:
        server.stop()
        for use in (lambda: driver.read(0), driver.open):
            with pytest.raises(DeviceError):
                use()
        server.start()
        assert read_as_the_runtime_does(driver) == [1.5]


@pytest.mark.parametrize("victim", ["loop", "supervisor"])
def test_it_goes_safe_after_a_kill(vxi11, start_run, victim):
    output = {"channel": "V {value:d}", "initial": 50, "safe": 7}
    live = start_run("run", write_rig(device_rig(on_vxi11(vxi11), ["A?"], [output]))).started()
    wait_for(lambda: vxi11.settings["V"] == "50")
    kill(live, victim)
    wait_for(lambda: vxi11.settings["V"] == "7")


def test_gpib_on_the_model_of_a_lakeshore():
    library = f"{SIMS / 'lakeshore_model336.yaml'}@sim"
    keys = {"driver": "serial", "port": "GPIB::2::INSTR", "visa_library": library}
    keys |= {"terminator": "crlf", "timeout": 2}
    with opened(driver_for(keys, ["KRDG? A", "SETP? 1"], ["SETP 1,{value:.1f}"])) as driver:
        driver.write([77.3])
        assert driver.read(0) == [100, 77.3]


def test_a_serial_resource_on_pyvisa_sim():
    keys = {"driver": "serial", "port": "ASRL1::INSTR", "visa_library": "@sim", "timeout": 2}
    with opened(driver_for(keys | {"terminator": "crlf", "baud": 19200}, ["?FREQ"])) as driver:
        assert driver.read(0) == [100]


def test_only_a_real_visa_resource_needs_the_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with ScpiServer(A="4") as server, opened(driver_for(on_socket(server), ["A?"])) as driver:
        assert driver.read(0) == [4]
    with pytest.raises(DeviceError, match=r"looprig\[visa\]"):
        driver_for({"driver": "serial", "port": "GPIB::2::INSTR"}, ["A?"]).open()


@pytest.mark.parametrize(
    "names",
    [
        ("gpib::2", "GPIB0::2::INSTR"),
        ("TCPIP::127.0.0.1::inst0::INSTR", "TCPIP0::127.0.0.1::INSTR"),
        ("USB::0x2A8D::0x1102::X1", "USB0::10893::4354::X1::INSTR"),
        ("ASRL/dev/ttyUSB7::INSTR", "/dev/ttyUSB7"),
    ],
)
def test_two_names_of_one_resource_make_one_claim(names):
    first, second = (driver_for({"driver": "serial", "port": n}, ["A?"]).claims() for n in names)
    assert first == second != []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"port": "TCPIP::?*::INSTR"}, "one resource in full"),
        ({"baud": 9600}, "baud cannot be set"),
        ({"stream": True}, "is polled"),
        ({"driver": "tclab"}, 'only driver = "serial"'),
    ],
)
def test_a_mistake_is_found_in_the_rig_file(keys, message):
    with pytest.raises(RigError, match=message):
        driver_for({"driver": "serial", "port": "GPIB::2::INSTR", **keys})
