"""Runs jobs in processes of their own, so that nothing a user's code does can spoil the soak."""

import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from typing import IO

from looprig_sims.soak.findings import Breach, Outcome
from looprig_sims.soak.job import Job

POLL_S = 0.1
# -P keeps the files of the present folder from passing for modules.
_COMMAND = [sys.executable, "-P", "-m", "looprig_sims.soak.worker_process"]


class Worker:
    """One process, started anew after a crash. ``done`` counts the ticks of the present job."""

    def __init__(self) -> None:
        self.done = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False
        self._sending = threading.Lock()

    def run(self, job: Job) -> Outcome:
        try:
            news = self._send(job)
            while news and isinstance(message := pickle.load(news), int):
                self.done = message
            if news and isinstance(message, Outcome):
                return message
        except (EOFError, OSError, pickle.UnpicklingError):
            status = self.close()
            if not self._stopped:
                message = f"its process died some time later (exit code {status})"
                breach = Breach("error", "", self.done * job.period, message)
                return Outcome(job.seed, self.done, breaches=[breach])
        finally:
            self.done = 0
        return Outcome(job.seed, complete=False)

    def stop(self) -> None:
        """From any thread: have ``run`` return soon, with what it has."""
        with self._sending:
            self._stopped = True
            self._hang_up()

    def close(self) -> int | None:
        with self._sending:
            self._hang_up()
            process, self._process = self._process, None
        if process is None:
            return None
        with process:
            return process.wait()

    def _send(self, job: Job) -> IO[bytes] | None:
        with self._sending:
            if self._stopped:
                return None
            if self._process is None:
                pipe = subprocess.PIPE
                # In a session of its own, so that Ctrl-C reaches it through ``stop`` alone.
                self._process = subprocess.Popen(
                    _COMMAND, stdin=pipe, stdout=pipe, start_new_session=True
                )
            assert self._process.stdin is not None
            pickle.dump(job, self._process.stdin)
            self._process.stdin.flush()
            return self._process.stdout

    def _hang_up(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError):
                self._process.stdin.close()


def run_locally(
    jobs: Iterator[Job], processes: int, go_on: Callable[[int], bool]
) -> Iterator[Outcome]:
    """Outcomes as they come. ``go_on`` is told the ticks of the runs that are under way."""
    workers = [Worker() for _ in range(processes)]
    outcomes: queue.Queue[Outcome | None] = queue.Queue()
    taking, stopped = threading.Lock(), threading.Event()

    def take() -> Job | None:
        with taking:
            return None if stopped.is_set() else next(jobs, None)

    def work(worker: Worker) -> None:
        try:
            with closing(worker):
                for job in iter(take, None):
                    outcomes.put(worker.run(job))
        finally:
            outcomes.put(None)

    def stop() -> None:
        stopped.set()
        for worker in workers:
            worker.stop()

    with ThreadPoolExecutor(processes) as threads:
        shifts = [threads.submit(work, worker) for worker in workers]
        try:
            while processes:
                if not go_on(sum(worker.done for worker in workers)):
                    stop()
                with suppress(queue.Empty):
                    if (outcome := outcomes.get(timeout=POLL_S)) is None:
                        processes -= 1
                    else:
                        yield outcome
        finally:
            stop()
    for shift in shifts:
        shift.result()
