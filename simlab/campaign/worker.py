"""The process that flies runs. It reads the campaign's code and then tasks, and answers each."""

import faulthandler
import os
import pickle
import platform
import signal
import sys
import warnings
from contextlib import suppress
from importlib import metadata

import numpy as np
from filelock import FileLock

from simlab._version import __version__
from simlab.campaign.own_code import OwnCode, pin
from simlab.campaign.task import ORPHAN_SECONDS, ImpossibleDraw, Result, SetupError, Task
from simlab.flight import stepping
from simlab.flight.loop import Flight, simulate
from simlab.flight.metrics import metrics_of
from simlab.guidance.laws.named import law_named
from simlab.model.series import series_of
from simlab.model.state import TORQUE
from simlab.numerics import stamps
from simlab.planning.subproblem.sparse.conic import is_installed
from simlab.planning.validation.hindsight import plan_for
from simlab.results.quantities import HISTORY_SAMPLES, history_names
from simlab.scenario import load
from simlab.scenario.files import SHIPPED
from simlab.scenario.onboard import for_guidance
from simlab.support.errors import INTERNAL_ERROR, InputError
from simlab.support.imports import described, named_object
from simlab.support.interrupts import reraise_interrupt
from simlab.support.streams import unbreakable_output

_COMPILE_SECONDS = 300.0  # to wait for another process, whose lock may have outlived it
# A flight's last digits depend on these.
_LIBRARIES = ("numpy", "scipy", "numba", "qoco", "clarabel")


def fly_task(task: Task) -> Result:
    """Fly one run. Any exception but an interrupt becomes a result whose outcome is `error`."""
    try:
        if task.plans_only:
            return Result(task.run, *plan_for(task.scenarios()[0]), {})
        flight = simulate(*task.scenarios(), task.noise)
        return Result(task.run, flight.outcome, flight.reason, metrics_of(flight), _history(flight))
    except ImpossibleDraw as error:
        return Result(task.run, "error", str(error), {})
    except Exception as error:
        reraise_interrupt(error)
        # `simulate` has dealt with a user's law, and a user's constraint raises `InputError`.
        internal = not isinstance(error, InputError | FloatingPointError)
        return Result(task.run, "error", INTERNAL_ERROR * internal + described(error), {})


def _history(flight: Flight) -> bytes:
    times = flight.log[:, stepping.TIME]
    rows = flight.log[np.searchsorted(times, np.linspace(0.0, times[-1], HISTORY_SAMPLES))]
    series = series_of(rows[:, stepping.TRUTH].copy(), rows[:, stepping.WIND])
    series["time"], series["phase"] = rows[:, stepping.TIME], rows[:, stepping.PHASE]
    series["torque"] = rows[:, TORQUE]
    names = history_names(bool(flight.truth.phases), bool(flight.truth.rcs))
    return np.column_stack([series[name] for name in names]).astype("<f4").tobytes()


def warm_up() -> None:
    """Load the compiled code, so that no run's time includes that. One process compiles for all."""

    def fly() -> None:
        limit = {"above_speed": 500.0, "max_deg": 60.0}
        planner = {"planner.nodes": 8, "planner.initialization": "3dof"}
        scenario = load(SHIPPED / "mars.toml", {"limits.angle_of_attack": limit, **planner})
        metrics_of(simulate(scenario, for_guidance(scenario), np.random.SeedSequence(0)))

    ready = stamps.FOLDER / f"{stamps.stamp_of_package()}.ready"
    # Without a writable cache, or without its lock, each process compiles for itself.
    with suppress(OSError, NotImplementedError):
        ready.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(ready.with_suffix(".lock"), timeout=_COMPILE_SECONDS):
            if not ready.exists():
                fly()
                plan_for(load(SHIPPED / "mars.toml"))
                ready.touch()
                return
    fly()


def prepare(version: str, code: OwnCode) -> str | SetupError:
    """The versions that this process flies with, or why it cannot fly the campaign."""
    if version != __version__:
        return SetupError(f"it has simlab {__version__}, and not {version}.")
    try:
        pin(code.digests)
        for law in code.laws:
            law_named(law)
        for constraint in code.constraints:
            named_object(constraint, "limits.custom")
    except InputError as error:
        return SetupError(str(error))
    warm_up()
    others = (f"{name} {metadata.version(name)}" for name in _LIBRARIES if is_installed(name))
    return ", ".join([f"simlab {__version__}", f"Python {platform.python_version()}", *others])


def main() -> None:
    # A batch system may signal every process. The campaign then ends its workers itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.filterwarnings("ignore", "planner.solver = ")  # the campaign has warned of it
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a user's law prints must stay out of the answers

    def answer(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    nowhere = open(os.devnull, "w")  # noqa: PTH123, SIM115
    with suppress(EOFError, BrokenPipeError), nowhere, unbreakable_output():
        answer(prepare(*pickle.load(sys.stdin.buffer)))
        while True:
            task = pickle.load(sys.stdin.buffer)
            # If the campaign itself is killed, nobody else will end a run that hangs.
            seconds = min(task.timeout + ORPHAN_SECONDS, 1e6)
            faulthandler.dump_traceback_later(seconds, exit=True, file=nowhere)
            try:
                answer(fly_task(task))
            except KeyboardInterrupt:  # from the user's code, and no result of the run
                answer(KeyboardInterrupt())
            faulthandler.cancel_dump_traceback_later()
    os._exit(0)


if __name__ == "__main__":
    main()
