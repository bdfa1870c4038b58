"""Each run flies in a worker process that can hang or die at the cost of that run alone.

A thread, here or on a Dask worker, lends its task to an idle process and waits with a deadline.
That works the same for a hang in Python and in compiled code. A process serves one campaign, so it
holds no code or state from another.
"""

import os
import pickle
import queue
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from simlab._version import __version__
from simlab.campaign.answers import (
    START_SECONDS,
    Compiling,
    FirstCompile,
    Result,
    SetupError,
)
from simlab.campaign.own_code import OwnCode
from simlab.flight.runs import Task
from simlab.numerics.compiled import ANNOUNCER
from simlab.support.errors import INTERNAL_ERROR, hung_reason
from simlab.support.forking import ORPHAN_SECONDS

_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_TICK = 0.1  # seconds of one wait, which is the most that a suspension takes from a run's timeout
_STOPPED = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
# A run that ends in one of these tells nothing of the landing: the machine lacks something.
_LACKS = re.compile(
    r"((effects|metrics|software)\.\w+ failed[^:]*: )?"
    r"(ModuleNotFoundError|ImportError|FileNotFoundError):"
)


class Worker:
    """One worker process, which flies one run at a time."""

    def __init__(self, code: OwnCode) -> None:
        environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in _THREAD_COUNTS}
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        self.libraries = ""  # their versions, once it is ready
        self.was_suspended = False  # in its last run, and for so long that it may have ended itself
        self._code = code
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
                if isinstance(answer := pickle.load(answers), FirstCompile):
                    ANNOUNCER.announce()
                else:
                    self._answers.put(answer)
        self._answers.put(None)

    def _ask(self, message: object, seconds: float) -> Any:
        assert self.process.stdin is not None
        with suppress(OSError, ValueError):  # a dead process shows in the missing answer
            pickle.dump(message, self.process.stdin)
            self.process.stdin.flush()
        return self._answer_within(seconds)

    def _answer_within(self, seconds: float) -> Any:
        """Wait for an answer, and count only the time in which both processes can run.

        Clocks go on while a process is suspended, so this counts short waits instead. Time that
        goes into compiling has an allowance of its own.
        """
        left, compiling = {False: seconds, True: START_SECONDS}, False
        while left[compiling] > 0:
            try:
                answer = self._answers.get(timeout=min(_TICK, left[compiling]))
            except queue.Empty:
                left[compiling] -= _TICK * (not self._is_stopped())
                continue
            if not isinstance(answer, Compiling):
                return answer
            compiling = answer.started
        raise queue.Empty

    def _is_stopped(self) -> bool:
        with suppress(psutil.Error):
            return psutil.Process(self.process.pid).status() in _STOPPED
        return False

    def _start(self, first: Task) -> None:
        try:
            answer = self._ask((__version__, self._code, first), START_SECONDS)
        except queue.Empty:
            answer = SetupError(f"it was not ready within {START_SECONDS:g} s.")
        if isinstance(answer, SetupError):
            raise SetupError(f"A worker process cannot fly this campaign: {answer}")
        self.libraries = answer or ""

    def fly(self, task: Task) -> Result | None:
        """Return a task's result, or None if the process died. Raise `queue.Empty` if it hangs."""
        if not self.libraries:
            self._start(task)
        if not self.libraries:
            return None
        began = time.time()
        answer: Result | BaseException | None = self._ask(task, task.timeout)
        if isinstance(answer, BaseException):
            raise answer
        self.was_suspended = time.time() - began >= task.timeout + ORPHAN_SECONDS
        return answer

    def end(self) -> int:
        """Kill the process and any that it has started, and return its exit status."""
        with suppress(psutil.Error):
            if self.process.poll() is None:
                for child in psutil.Process(self.process.pid).children():
                    child.kill()
        self.process.kill()
        with suppress(OSError):
            assert self.process.stdin is not None
            self.process.stdin.close()
        return self.process.wait()


class Pool:
    """The worker processes of one campaign, started as threads ask for them."""

    def __init__(self, code: OwnCode) -> None:
        self._code = code
        self._idle: list[Worker] = []
        self._all: set[Worker] = set()
        self._lock, self._closed = threading.Lock(), False

    def fly(self, task: Task) -> Result:
        """Fly a task in an idle process. Raise `SetupError` for whatever is no fault of the run."""
        deaths = 0
        while deaths < 2:  # a death may have had nothing to do with the run, so try it again
            worker = self._borrow()
            try:
                result = worker.fly(task)
            except queue.Empty:
                self._end(worker)
                reason = hung_reason(task.timeout)
                return Result(task.run, "error", reason, {}, libraries=worker.libraries)
            except SetupError:
                self._end(worker)
                raise
            if result is not None:
                self._idle.append(worker)
                reason = result.reason.removeprefix(INTERNAL_ERROR)
                if result.outcome == "error" and _LACKS.match(reason):
                    raise SetupError(
                        f"Run {task.run} lacks a module or a file: {reason}. Provide it."
                    )
                return result._replace(libraries=worker.libraries)
            status = self._end(worker)
            deaths += not worker.was_suspended
        if self._closed or not worker.libraries:
            raise SetupError(
                f"A worker process could not start (exit status {status}). Check the free memory, "
                "and any message that it printed."
            )
        reason = f"the worker process died, twice (exit status {status})"
        return Result(task.run, "error", reason, {}, libraries=worker.libraries)

    def _borrow(self) -> Worker:
        with self._lock:
            if self._closed:
                raise SetupError("The campaign has stopped.")
            try:
                worker = self._idle.pop() if self._idle else Worker(self._code)
            except OSError as error:
                raise SetupError(f"A worker process could not start: {error}.") from error
            self._all.add(worker)
            return worker

    def _end(self, worker: Worker) -> int:
        with suppress(subprocess.TimeoutExpired):
            worker.process.wait(0.2)  # one that is dying reports its own status
        with self._lock:
            self._all.discard(worker)
        return worker.end()

    def end_idle(self) -> None:
        """End the processes that are not flying a run."""
        with self._lock:
            while self._idle:
                self._all.discard(worker := self._idle.pop())
                worker.end()

    def close(self) -> None:
        """End every process, and start no more."""
        with self._lock:
            self._closed = True
            for worker in self._all:
                worker.end()
