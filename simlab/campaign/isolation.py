"""Each run flies in a worker process that can hang or die at the cost of that run alone.

joblib hands a task to a thread, here or on a Dask worker. The thread lends it to an idle process
and waits with a deadline, which works the same for a hang in Python and in compiled code.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from simlab._version import __version__
from simlab.campaign.task import Result, Task
from simlab.errors import InputError

_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_START_SECONDS = 900.0  # room for a first compile on a slow machine
MOST_RUNS = 5000  # in one process: QOCO 0.3.2 leaks about 0.5 kB in every solve


class Worker:
    def __init__(self) -> None:
        environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in _THREAD_COUNTS}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        self.ready, self.runs = False, 0
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "simlab.campaign.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the campaign, which then ends its workers
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout is not None
        with suppress(EOFError, OSError, pickle.UnpicklingError), self.process.stdout as answers:
            while True:
                self._answers.put(pickle.load(answers))
        self._answers.put(None)

    def fly(self, task: Task) -> Result | None:
        """None if the process died. Raises `queue.Empty` if it hangs."""
        assert self.process.stdin is not None
        self.ready = self.ready or self._answers.get(timeout=_START_SECONDS) is not None
        if not self.ready:
            return None
        with suppress(OSError, ValueError):  # a dead process shows in the missing answer
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
        answer: Result | None = self._answers.get(timeout=min(task.timeout, 1e6))
        return answer

    def end(self) -> int:
        self.process.kill()
        with suppress(OSError):
            assert self.process.stdin is not None
            self.process.stdin.close()
        return self.process.wait()


class Pool:
    """Worker processes, started as threads ask for them."""

    def __init__(self) -> None:
        self._idle: list[Worker] = []
        self._all: set[Worker] = set()
        self._lock, self._closed = threading.Lock(), False

    def fly(self, task: Task) -> Result:
        for _ in range(2):  # a death may have had nothing to do with the run, so try it again
            worker = self._borrow()
            try:
                result = worker.fly(task)
            except queue.Empty:
                self._end(worker)
                reason = f"hung: no result within campaign.run_timeout_seconds = {task.timeout:g}"
                return Result(task.run, "error", reason, {})
            if result is not None:
                worker.runs += 1
                if worker.runs < MOST_RUNS:
                    self._idle.append(worker)
                else:
                    self._end(worker)
                return result
            status = self._end(worker)
        if not worker.ready:
            raise ChildProcessError(f"a worker process could not start (exit status {status})")
        return Result(
            task.run, "error", f"the worker process died, twice (exit status {status})", {}
        )

    def _borrow(self) -> Worker:
        with self._lock:
            if self._closed:
                raise ChildProcessError("the campaign has stopped")
            worker = self._idle.pop() if self._idle else Worker()
            self._all.add(worker)
            return worker

    def _end(self, worker: Worker) -> int:
        with suppress(subprocess.TimeoutExpired):
            worker.process.wait(0.2)  # one that is dying reports its own status
        with self._lock:
            self._all.discard(worker)
        return worker.end()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._all:
                worker.end()


_on_this_node = Pool()


def fly_on_cluster(task: Task, version: str) -> Result:
    """What a Dask worker runs. Its processes end with it, when their input closes."""
    if version != __version__:
        raise InputError(
            f"A Dask worker has simlab {__version__}. Install {version} on all of them."
        )
    return _on_this_node.fly(task)
