"""Rules on planets, fins, and phases that switch the engine or hold a velocity."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import ValidationError

from simlab.scenario.checking import shown
from simlab.scenario.keys import phases_in
from simlab.scenario.planets import Planet
from simlab.scenario.vehicle_rules import Get

FURTHEST = 0.9  # of the way to the pad's antipode, where the map of the ground is singular


def planet_mistakes(data: Mapping[str, Any], get: Get) -> Iterator[str]:
    """Yield a message for each reason that a planet could not be flown over."""
    try:
        planet = Planet.model_validate(data.get("planet"))
    except ValidationError:  # there is none, or its keys have their own messages
        return
    elevation = get("environment.pad_elevation") or 0.0
    sphere = planet.through_the_pad(elevation)
    if missing := [name for name, value in sphere._asdict().items() if math.isnan(value)]:
        yield f"planet.{missing[0]} is missing. Give it, or planet.name."
        return
    if planet.name and data.get("units") == "nondimensional":
        yield 'planet.name is in SI units. Give its three constants, or units = "SI".'
    if not planet.gravity_at_the_pad(elevation) > 0:
        yield (
            f"planet.rotation_rate = {sphere.rotation_rate:g}: nothing would stay on the pad. Give "
            "it in radians a second, and check planet.radius."
        )
    start = get("initial.position")
    if start and math.hypot(*start[1:]) > FURTHEST * math.pi * sphere.radius > 0:
        yield (
            f"initial.position = {shown(start)}: this is at or beyond the far side of the planet. "
            "Start nearer, and check the unit of planet.radius."
        )


def fin_mistakes(data: Mapping[str, Any], get: Get) -> Iterator[str]:
    """Yield a message for each mistake in the fins."""
    if not isinstance(data.get("fins"), Mapping):
        return
    if data.get("aero") is None:
        yield "aero is missing, and the fins' coefficient is on aero.reference_area. Give it."
    if get("fins.station") == 0:
        yield "fins.station = 0: fins at the centre of mass cannot steer. Give their body x."
    if isinstance(rows := get("fins.normal"), list | tuple):
        if not (np.diff([mach for mach, _ in rows]) > 0).all():
            yield f"fins.normal = {shown(rows)}: the Mach numbers, first in each row, must rise."
        if "fins.normal" in (data.get("dispersions") or ()) and "choice" not in str(
            data["dispersions"]["fins.normal"]
        ):
            yield (
                'dispersions."fins.normal" would move the Mach numbers of its rows too. Disperse '
                "fins.scale instead."
            )


def engine_mistakes(data: Mapping[str, Any], get: Get) -> Iterator[str]:
    """Yield a message for each mistake in which engines are lit, and when."""
    if get("engine.lit") is not None:
        yield "engine.lit belongs to a phase. Move it there, as engine = { lit = ... }."
        return
    lit = {name: get(f"phases.{name}.engine.lit") for name in phases_in(data)}
    count = len(get("cluster.positions") or ())
    for name, engines in lit.items():
        where = f"phases.{name}.engine.lit = {shown(engines)}"
        others = sorted(phases_in(data)[name].get("engine", {}).keys() - {"lit"})
        if engines is False and others:
            yield f"{where}, so its {others[0]} has no effect. Move that to the next burn."
        elif not isinstance(engines, list | tuple):
            continue
        elif data.get("cluster") is None:
            yield f"{where}: there is no cluster. Give true or false, or cluster.positions."
        elif count and (max(engines) >= count or len(set(engines)) < len(engines)):
            yield f"{where}: name each engine at most once, from 0 to {count - 1}."
    burning = [each is not False for each in lit.values()]
    if burning and not any(burning):
        yield "The engine is off in every phase. Add one in which it burns."
    elif burning and not burning[0]:
        first = f"phase {next(iter(lit))!r} has the engine off"
        if get("initial.thrust") is not None:
            yield f"initial.thrust is given, but {first}. Remove it, or start with a burn."
        if get("initial.max_coast"):
            yield f"initial.max_coast is given, but {first}, which frees the ignition. Remove it."
        if (get("initial.position") or (1,))[0] == 0:
            yield f"A height of 0 is a take-off, but {first}. Start with a burn."
    running = get("initial.thrust") is not None
    needed = sum(after > before for before, after in pairwise([running, *burning]))
    if (starts := get("ignition.starts")) is not None and needed > max(
        starts, 1 - any(not b for b in burning)
    ):
        yield f"ignition.starts = {starts}: the phases light the engine {needed} times. Raise it."
    delay = (get("ignition.delay") or 0.0) + (get("ignition.lag") or 0.0)
    for name, (before, after) in zip(lit, pairwise(burning), strict=False):
        duration = get(key := f"phases.{name}.until.duration")
        if after > before and duration and duration < delay:
            yield f"{key} = {duration}: must be at least the engine's start-up, {delay:g}."


def velocity_mistakes(data: Mapping[str, Any], get: Get) -> Iterator[str]:
    """Yield a message for each velocity that a phase could not hold."""
    names = list(phases_in(data))
    for index, name in enumerate(names):
        if (held := get(f"phases.{name}.velocity")) is None:
            continue
        where, own = f"phases.{name}.velocity = {shown(held)}", f"phases.{name}."
        earlier = f"phases.{names[index - 1]}."
        landing, joins = (
            get("target.descent_speed"),
            {own + "until.velocity": get(own + "until.velocity")},
        )
        for key in (
            (earlier + "velocity", earlier + "until.velocity") if index else ("initial.velocity",)
        ):
            joins[key] = get(key)
        if get(own + "engine.lit") is False:
            yield f"{where}: the engine is off in this phase, so nothing can hold it. Remove one."
        elif other := next(
            (k for k, v in joins.items() if v is not None and not np.allclose(v, held, atol=0)),
            None,
        ):
            yield (
                f"{where}, but {other} = {shown(joins[other])}, and a velocity cannot jump. Make "
                "them equal, or put a phase between them."
            )
        elif (
            name == names[-1]
            and landing is not None
            and not np.allclose(held, (-landing, 0, 0), atol=0)
        ):
            yield (
                f"{where}: the last phase ends at touchdown, straight down at "
                f"target.descent_speed = {landing}. Give that, or add a phase after it."
            )
        elif name != names[-1] and (problem := _never_ends(held, get, own)):
            yield f"{where}: {problem}."


def _never_ends(held: Sequence[float], get: Get, own: str) -> str | None:
    if get(own + "until.speed") is not None or get(own + "until.tilt_deg") is not None:
        return "a speed or a tilt cannot end this phase. Give until.duration, or a place"
    placed = any(get(own + f"until.{end}") for end in ("height", "range", "position"))
    if get(own + "until.duration") or (
        placed and any(held) and (held[0] or not get(own + "until.height"))
    ):
        return None
    if get(own + "until.position") or not placed:
        return (
            "the planner would leave no time for this phase. Give until.duration"
            + ", or a place" * any(held)
        )
    return "at this velocity the phase never reaches its end. Give until.duration"
