"""The process that flies runs. It reads the campaign's code and then tasks, and answers each."""

import faulthandler
import gc
import os
import pickle
import platform
import signal
import sys
import warnings
from contextlib import suppress
from functools import partial
from importlib import metadata

import numpy as np

from simlab._version import __version__
from simlab.campaign.answers import (
    START_SECONDS,
    Compiling,
    FirstCompile,
    Result,
    SetupError,
)
from simlab.campaign.compiling import compile_ahead
from simlab.campaign.own_code import FileWatch, OwnCode, pin
from simlab.flight.controllers import fly_controller
from simlab.flight.in_progress import Flight
from simlab.flight.metrics import metrics_of, true_loads
from simlab.flight.runs import ImpossibleDraw, Task
from simlab.flight.software.in_python import FRESH_MODULES
from simlab.guidance.laws.named import law_named
from simlab.model.series import series_of
from simlab.model.state import FINS, TORQUE
from simlab.numerics.compiled import ANNOUNCER
from simlab.planning.subproblem.sparse.conic import is_installed
from simlab.planning.validation.hindsight import plan_for
from simlab.results.criteria import CLOSE_UP, is_long_descent, kept_series
from simlab.results.quantities import HISTORY_SAMPLES
from simlab.scenario import Scenario
from simlab.support.errors import INTERNAL_ERROR, InputError
from simlab.support.forking import ORPHAN_SECONDS
from simlab.support.imports import described, named_object
from simlab.support.interrupts import reraise_interrupt
from simlab.support.streams import unbreakable_output

_YOUNG_OBJECTS = 20_000  # that are made between two collections
# A flight's last digits depend on these.
_LIBRARIES = ("numpy", "scipy", "numba", "qoco", "clarabel")


def simulate(task: Task) -> Flight:
    """Fly one run of a campaign or a study, under the controller that its scenario names."""
    return fly_controller(*task.scenarios(), task.noise)


def fly_task(task: Task) -> Result:
    """Fly one run. Any exception but an interrupt becomes a result whose outcome is `error`."""
    try:
        if task.plans_only:
            return Result(task.run, *plan_for(task.scenarios()[0]))
        if task.hover_with is not None:
            from simlab.flight.hover.measuring import measure  # scipy.fft is slow to import

            loops = measure(*task.scenarios(), task.noise, task.hover_with)
            return Result(task.run, "", "", {}, loops=loops)
        return _result(task, simulate(task))
    except ImpossibleDraw as error:
        return Result(task.run, "error", str(error), {})
    except Exception as error:
        reraise_interrupt(error)
        # `simulate` has dealt with a user's law, and a user's constraint raises `InputError`.
        internal = not isinstance(error, InputError | FloatingPointError)
        return Result(task.run, "error", INTERNAL_ERROR * internal + described(error), {})


def _result(task: Task, flight: Flight) -> Result:
    outcome, reason, metrics = flight.outcome, flight.reason, metrics_of(flight)
    record = None
    if flight.truth.metrics or task.in_full:  # only the user's own metrics need the whole dataset
        from simlab.flight.dataset import dataset_of  # xarray is slow to import

        record = dataset_of(flight)
        outcome, reason = record.attrs["outcome"], record.attrs["reason"]
        metrics |= {name: float(record[name]) for name in flight.truth.metrics}
    record = record if task.in_full else None
    return Result(task.run, outcome, reason, metrics, _history(flight), record=record)


def _history(flight: Flight) -> bytes:
    log = flight.until_touchdown().log
    shares = np.linspace(0.0, 1.0, HISTORY_SAMPLES)
    if is_long_descent(flight.truth):  # a quarter of them are for its close-up
        shares = np.interp(shares, (0.0, 0.75, 1.0), (0.0, 1.0 - CLOSE_UP, 1.0))
    rows = np.searchsorted(log["time"], shares * log["time"][-1])
    series = series_of(points := log["point"][rows], log["wind"][rows])
    series |= {"time": log["time"][rows], "phase": log["phase"][rows], "torque": points[:, TORQUE]}
    series |= {name: values[rows] for name, values in true_loads(flight.truth, log).items()}
    series["fins_deg"] = np.degrees(points[:, FINS])
    return (
        np.column_stack([series[name] for name in kept_series(flight.truth)])
        .astype("<f4")
        .tobytes()
    )


def _fly_watching(task: Task, files: FileWatch) -> Result | SetupError:
    """Fly a run, which counts only if the flight software's files are the same before and after."""
    try:
        files.require_unchanged()
        result = fly_task(task)
        files.require_unchanged()
    except InputError as error:
        return SetupError(str(error))
    return result


def prepare(version: str, code: OwnCode, first: Task) -> str | SetupError:
    """Get ready for a campaign. Return this process's library versions, or why it cannot fly it."""
    if version != __version__:
        return SetupError(f"it has simlab {__version__}, and not {version}.")
    try:
        pin(code.modules)
        FRESH_MODULES[:] = code.modules
        laws = [law_named(law) for law in code.laws]
        for name, key in code.others:
            named_object(name, key)
    except InputError as error:
        return SetupError(str(error))
    compile_ahead(laws, Scenario.model_validate_json(first.scenario))
    others = (f"{name} {metadata.version(name)}" for name in _LIBRARIES if is_installed(name))
    return ", ".join([f"simlab {__version__}", f"Python {platform.python_version()}", *others])


def main() -> None:
    """Answer tasks from standard input until it closes."""
    # A batch system may signal every process. The campaign then ends its workers itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.filterwarnings("ignore", "planner.solver = ")  # the campaign has warned of it
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a user's law prints must stay out of the answers

    def answer(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    ANNOUNCER.say = lambda: answer(FirstCompile())
    nowhere = open(os.devnull, "w")  # noqa: PTH123, SIM115

    def watch(task: Task, compiling: bool, announce: bool = True) -> None:
        """Time that goes into compiling does not count against a run's timeout."""
        if announce:
            answer(Compiling(compiling))
        # If the campaign itself is killed, nobody else will end a run that hangs.
        seconds = min(task.timeout + ORPHAN_SECONDS + compiling * START_SECONDS, 1e6)
        faulthandler.dump_traceback_later(seconds, exit=True, file=nowhere)

    with suppress(EOFError, BrokenPipeError), nowhere, unbreakable_output():
        version, code, first = pickle.load(sys.stdin.buffer)
        answer(prepared := prepare(version, code, first))
        if isinstance(prepared, SetupError):
            raise EOFError
        files = FileWatch(Scenario.model_validate_json(first.scenario), code.files)
        # The collector need never look through the libraries again, nor through a run's
        # short-lived objects. That saves a few percent of each run.
        gc.freeze()
        gc.set_threshold(_YOUNG_OBJECTS)
        while True:
            task = pickle.load(sys.stdin.buffer)
            ANNOUNCER.observer = partial(watch, task)
            watch(task, compiling=False, announce=False)
            try:
                answer(_fly_watching(task, files))
            except KeyboardInterrupt:  # from the user's code, and no result of the run
                answer(KeyboardInterrupt())
            faulthandler.cancel_dump_traceback_later()
    os._exit(0)


if __name__ == "__main__":
    main()
