import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import psutil
import pytest

import looprig
from looprig.live.notices.courier import Outbox, merged
from looprig.live.notices.notifier import Notifier
from looprig.rig.load import load_rig
from tests.support.processes import cli, wait_for
from tests.support.programs import require_program
from tests.support.rigs import one_loop, pid, table, write_rig

APPEND = [sys.executable, "-S", "-c", "open('told', 'a').write(input() + '\\n')"]
HANG = ["sh", "-c", "echo $$ > hung; exec sleep 99"]


def rig_with(**notify):
    model, trip = {"num": [1], "den": [1, 1]}, {"trip": {"above": 0.2}}
    return write_rig(one_loop(pid(1, ti=1), model, y=trip, more=table("[notify]", notify)))


def told():
    lines = Path("told").read_text().splitlines() if Path("told").exists() else []
    return [json.loads(line) for line in lines]


@contextmanager
def webhook(refusals):
    received, answers = [], [500] * refusals

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if not answers:
                received.append((self.path, body))
            self.send_response(answers.pop() if answers else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port, received
        server.shutdown()


@contextmanager
def mosquitto():
    """A broker, and a subscriber that writes to the file `heard`."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    Path("broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    broker = [require_program("mosquitto"), "-v", "-c", "broker.conf"]
    reader = [require_program("mosquitto_sub", "mosquitto-clients"), "-h", "127.0.0.1"]
    processes = []
    try:
        with Path("broker.log").open("w") as log, Path("heard").open("w") as heard:
            processes.append(subprocess.Popen(broker, stderr=log))
            wait_for(lambda: "running" in Path("broker.log").read_text())
            processes.append(subprocess.Popen([*reader, "-p", str(port), "-t", "#"], stdout=heard))
            wait_for(lambda: "SUBACK" in Path("broker.log").read_text())
        yield port
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.outside
def test_a_trip_reaches_a_webhook_that_first_refuses_a_broker_and_a_command(start_run, monkeypatch):
    monkeypatch.setenv("HOOK", "s3cret-variable")
    with webhook(refusals=1) as (port, received), mosquitto() as broker:
        urls = [f"json://127.0.0.1:{port}/${{HOOK}}", f"mqtt://127.0.0.1:{broker}/s3cret-literal"]
        live = start_run("run", rig_with(urls=urls, command=APPEND), "--sim").started()
        wait_for(lambda: received and "trip y" in Path("heard").read_text(), 60)
        live.call("stop")
        run = live.ended(1)
    assert received[0][0] == "/s3cret-variable"
    assert "(simulated): trip y" in received[0][1]["message"]
    assert [notice["kind"] for notice in told()] == ["trip", "end"]
    assert [e["name"] for e in run.events if e["kind"] == "notice-failed"] == ["notify.urls[0]"]
    assert not [file for file in live.folder.iterdir() if b"s3cret" in file.read_bytes()]
    assert "s3cret" not in live.output


def test_a_receiver_that_hangs_holds_up_neither_the_run_nor_its_safe_values(heating, modbus_server):
    more = '[alarms.on]\nwhen = "heater > 20"\n' + table("[notify]", {"command": HANG})
    live = heating(more=more)
    hung = int(wait_for(lambda: Path("hung").exists() and Path("hung").read_text()))
    ticks = live.call("status")["ticks"]
    live.until(lambda status: status["ticks"] > ticks + 10)
    last = live.call("stop")
    assert (modbus_server["holding:0"], last["status"]) == (70, "stopped")
    assert last["notices"]["notify.command"]["sent"] == 0
    assert looprig.read_run(live.folder).events[-1]["kind"] == "end"
    live.kill()
    # This fails unless it was still hanging.
    os.kill(hung, signal.SIGKILL)


def test_closing_gives_up_on_a_receiver_that_hangs_and_ends_it():
    notifier = Notifier(load_rig(rig_with(command=HANG)))
    notifier.tell_end("stopped", "", {}, 1.0)
    hung = int(wait_for(lambda: Path("hung").exists() and Path("hung").read_text()))
    assert notifier.close(0.1) == {"notify.command": "it did not answer in time"}
    wait_for(lambda: not psutil.pid_exists(hung))


def test_the_loop_tells_of_a_supervisor_that_was_killed(heating):
    live = heating(more=table("[notify]", {"command": APPEND}))
    live.process.send_signal(signal.SIGKILL)
    assert [(n["kind"], n["status"]) for n in wait_for(told)] == [("end", "failed")]
    assert "DANGER" not in cli("status", status=2).stderr


def test_only_a_fault_that_lasts_is_told_and_then_its_end():
    notifier = Notifier(load_rig(rig_with(command=APPEND)))
    for t in range(40):
        notifier.watch_faults({"y": "no answer"} if t < 5 or 10 <= t < 30 else {}, t)
    assert notifier.close() == {}
    assert [(notice["kind"], notice["t"]) for notice in told()] == [
        ("fault", 20),
        ("recovered", 30),
    ]


def test_probe_says_which_receivers_work():
    urls = ["${LOOPRIG_NOT_SET}", "no-such-service://s3cret"]
    result = cli("probe", rig_with(urls=urls, command=APPEND), "--notify", status=1)
    assert "notify.command: sent" in result.stdout
    assert "LOOPRIG_NOT_SET is not set" in result.stdout
    assert "does not understand" in result.stdout
    assert "s3cret" not in result.stdout + result.stderr
    assert [notice["kind"] for notice in told()] == ["test"]


def notice(kind, t):
    return {"kind": kind, "t": t, "title": kind, "text": f"{kind} at {t}"}


def test_a_flood_is_limited_loses_nothing_and_does_not_hold_back_a_trip():
    box, sent = Outbox(merges=False), []
    for t in range(3600):
        box.add(notice("trip" if t == 1234 else "alarm", t))
        if batch := box.take(t):
            box.settle(batch, True, t)
            sent.append((t, merged(batch)))
    assert 60 <= len(sent) <= 71
    assert [t for t, message in sent if message["kind"] == "trip"] == [1234]
    assert box.sent + len(box.waiting) == 3600


def test_a_day_without_the_receiver_keeps_the_trip_in_bounded_memory():
    box, attempts = Outbox(merges=False), 0
    box.add(notice("trip", 0))
    for t in range(0, 86400, 60):
        box.add(notice("alarm", t))
        if batch := box.take(t):
            box.settle(batch, False, t)
            attempts += 1
    assert attempts < 300
    assert len(box.waiting) == 200
    assert "trip at 0" in merged(box.take(90000))["text"]
