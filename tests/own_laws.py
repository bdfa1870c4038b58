"""Laws and constraints as a user might write them, well and badly."""

import os
import time
from pathlib import Path

import simlab
from simlab.guidance.laws.point_mass import Polynomial


class Steady:
    """Holds the upward thrust acceleration in `guidance.options`."""

    def __init__(self, scenario):
        self.up = scenario.guidance.options["up"]

    def update(self, estimate):
        return simlab.steer(estimate.time, [self.up, 0.0, 0.0])


class Drops:
    """Sinks from 8 m along one path, which makes a flight as quick to compute as can be."""

    def __init__(self, scenario):
        self.hover = [scenario.environment.gravity, 0.0, 0.0]

    def update(self, estimate):
        path = [[8.0, 0, 0], [-8.0, 0, 0]]
        return None if estimate.time else simlab.steer([0, 16], self.hover, path, [-1.0, 0, 0])


class Spy(Polynomial):
    seen = None

    def __init__(self, scenario):
        super().__init__(scenario)
        Spy.seen = {"scenario": scenario, "estimates": []}

    def update(self, estimate):
        Spy.seen["estimates"].append(estimate)
        return super().update(estimate)


class GivesUp(Polynomial):
    def update(self, estimate):
        if 5 < estimate.time < 11:
            raise simlab.NoSolution("not now")
        return super().update(estimate)


class Troubled(Polynomial):
    """Misbehaves as the starting height says: 1501 raises, 1502 hangs, 1503 dies, 1504 exits."""

    def update(self, estimate):
        height = round(estimate.position[0]) if estimate.time == 0 else None
        if height == 1501:
            print("a law may print")
            raise ZeroDivisionError("=cmd|<b>$oops$</b>\x1b[31m")
        if height == 1502:
            time.sleep(600)
        if height == 1503:
            os._exit(7)
        if height == 1504:
            raise SystemExit(3)
        return super().update(estimate)


class Gated(Polynomial):
    """While the file in `options.gate` exists, runs that start above `options.above` wait."""

    def update(self, estimate):
        options = self.scenario.guidance.options
        if estimate.time == 0 and estimate.position[0] > options["above"]:
            while os.path.exists(options["gate"]):  # noqa: PTH110
                time.sleep(0.02)
        return super().update(estimate)


slow_when_low = simlab.TriggeredConstraint(
    trigger=lambda point: point.position[0] - 400.0,
    constraint=lambda point: -point.velocity[0] - 35.0,
    name="sink_rate",
    unit="m/s",
)

misspelt = simlab.TriggeredConstraint(lambda point: point.pos[0], lambda point: 0.0)


class Bare:
    def update(self, estimate):
        return None


class Script:
    """Sends the rows in `Script.rows` straight to the actuators, once."""

    rows = None

    def __init__(self, scenario):
        pass

    def update(self, estimate):
        return simlab.actuate(*Script.rows) if estimate.time == 0 else None


class Whereabouts:
    """Flies nothing, and gives as its reason the process that started it, and its own."""

    def __init__(self, scenario):
        pass

    def update(self, estimate):
        time.sleep(0.02)
        raise simlab.NoSolution(f"{os.getppid()} {os.getpid()}")


class Garbles(Polynomial):
    def update(self, estimate):
        raise ValueError("before\0after \udcff é")


class Interrupted(Polynomial):
    def update(self, estimate):
        raise KeyboardInterrupt


class Waits(Polynomial):
    """Writes its process's id to the file `flying`, and waits for the file `released`."""

    def update(self, estimate):
        if estimate.time == 0 and not Path("released").exists():
            Path("id").write_text(str(os.getpid()))
            Path("id").replace("flying")
            while not Path("released").exists():
                time.sleep(0.01)
        return super().update(estimate)
