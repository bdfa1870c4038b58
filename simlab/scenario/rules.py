"""Rules that span several keys.

They read plain data and pass over keys already found wrong, so that every mistake is found at once.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from simlab.constraints.catalogue import BY_MARGIN
from simlab.results.quantities import MARGINS, METRICS, NEEDS, is_built_in
from simlab.scenario.checking import shown, type_mistakes
from simlab.scenario.descent_rules import (
    engine_mistakes,
    fin_mistakes,
    planet_mistakes,
    velocity_mistakes,
)
from simlab.scenario.dispersions import KNOWABLE, ORIENTATIONS, Dispersion
from simlab.scenario.hardware_rules import hardware_mistakes
from simlab.scenario.keys import (
    are_numbers,
    did_you_mean,
    dispersible,
    during,
    field_of,
    has_key,
    is_option,
    nominal_at,
    phases_in,
    value_at,
    with_values,
)
from simlab.scenario.vehicle_rules import (
    ON_PROPELLANT,
    air_mistakes,
    mass_mistakes,
    steering_mistakes,
)
from simlab.support.key_types import LEAST_CONFIDENCE, is_infinite, unit_of

Data = Mapping[str, Any]


def sound_value(data: Data, wrong: Collection[str], key: str) -> Any:
    """Return a key's value, or None if it is absent or already found wrong."""
    inherited = key.split(".", 2)[2] if key.startswith("phases.") else key
    return None if key in wrong or inherited in wrong else value_at(data, key)


def physical_mistakes(data: Data, wrong: Collection[str] = ()) -> Iterator[str]:
    """Yield a message for each combination of values that cannot be flown."""

    def get(key: str) -> Any:
        return sound_value(data, wrong, key)

    # The last of these is the prefix of the keys in force at touchdown.
    stages = ["", *(f"phases.{name}." for name in phases_in(data) if "." not in name)]
    thrusts = [(f"{stage}engine.min_thrust", f"{stage}engine.max_thrust") for stage in stages]
    thrusts[1:] = [pair for pair in thrusts if [*map(get, pair)] != [*map(get, thrusts[0])]]
    in_force = stages[1:] or stages
    yield from mass_mistakes(data, get, in_force)
    for less, more in thrusts:
        if get(less) is not None and get(more) is not None and get(less) >= get(more):
            yield f"{less} = {get(less)}: must be below {more} = {get(more)}."
    for key in (f"{stages[-1]}limits.max_speed", f"{stages[-1]}limits.max_descent_speed"):
        if get(key) is not None and get(key) < (landing := get("target.descent_speed") or 0):
            yield f"{key} = {get(key)}: must be at least target.descent_speed = {landing}."
    for key in ("initial.pointing", *(f"{each}limits.line_of_sight.boresight" for each in stages)):
        if get(key) is not None and not any(get(key)):
            yield f"{key} = {shown(get(key))}: must be a direction, and so not all zeros."
    if all(get(key) is not None for key in ORIENTATIONS):
        yield 'initial.attitude and initial.pointing are both given. Remove one, or make it "none".'
    if not any(key.startswith("phases") for key in wrong):
        yield from _phase_mistakes(data.get("phases", ()))
    for key in ("vehicle.inertia", "vehicle.dry_inertia"):
        if get(key) is not None and not _is_positive_definite(get(key)):
            yield f"{key} = {shown(get(key))}: must be symmetric and positive definite."
    yield from steering_mistakes(data, get, in_force)
    yield from air_mistakes(data, get)
    yield from hardware_mistakes(data, get, in_force)
    yield from planet_mistakes(data, get)
    yield from fin_mistakes(data, get)
    if not any(key.startswith("phases") for key in wrong):
        yield from engine_mistakes(data, get)
        yield from velocity_mistakes(data, get)
    if (position := get("initial.position")) is not None and position[0] < 1e-12:
        velocity = get("initial.velocity") or (0.0,)
        if position[0] < 0:
            yield f"initial.position = {shown(position)}: its height, the first, must be 0 or more."
        elif velocity[0] < 0:
            yield (
                f"initial.position = {shown(position)}: a height of 0 is a take-off, but "
                f"initial.velocity = {shown(velocity)} is downward. Raise either."
            )
        elif np.linalg.norm(position) < 1e-12 and not any(
            get(f"{stage}until.{end}")
            for stage in stages[1:]
            for end in ("height", "range", "position")
        ):
            yield (
                f"initial.position = {shown(position)}: this is the pad. Start away from it, or "
                "add a phase that ends at a height, a range or a waypoint."
            )
    if (attitude := get("initial.attitude")) is not None and abs(
        np.linalg.norm(attitude) - 1
    ) > 0.01:
        yield f"initial.attitude = {shown(attitude)}: must be a quaternion of norm 1, scalar first."
    for name in ("divert", "failure"):
        event = data.get(name)
        if isinstance(event, Mapping) and (event.get("height"), event.get("time")).count(None) != 1:
            yield f"{name} = {shown(event)}: give exactly one of height and time."
    software = data.get("software")
    if (
        isinstance(software, Mapping)
        and [*map(software.get, ("library", "python"))].count(None) != 1
    ):
        yield f"software = {shown(software)}: give exactly one of library and python."


def name_mistakes(data: Data) -> Iterator[str]:
    """Check the names of the user's own effects and metrics, which become those of variables."""
    for table in ("effects", "metrics"):
        for name in data[table] if isinstance(data.get(table), Mapping) else ():
            if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
                yield (
                    f"{table}.{shown(name)}: a name must be a letter, and then up to 39 letters, "
                    "digits and underscores."
                )
            elif table == "metrics" and (is_built_in(name) or name in ("confidence", "kind")):
                yield f"metrics.{name}: results already use this name. Choose another."


def drag_curve_mistakes(data: Data) -> Iterator[str]:
    """Check the tables that have been read into `data`."""
    curves = [name for name, table in data["loaded"]["aero"].items() if table.get("drag_only")]
    if curves and value_at(data, "aero.lateral") is None:
        yield (
            f"aero.lateral is missing. {curves[0]} is a drag curve, which gives only the force "
            "along the body. Give the coefficient across it, a number, 0 or more."
        )


def _phase_mistakes(phases: Sequence[Data]) -> Iterator[str]:
    names = [phase["name"].lower().replace(" ", "_") for phase in phases]
    for number, phase in enumerate(phases):
        if names[number] in names[:number]:
            yield f"Two phases are named {shown(phase['name'])}. Give each its own name."
        if phase.get("until") is None:
            continue
        until = {name: value for name, value in phase["until"].items() if value is not None}
        where = f"phases.{phase['name']}.until = {shown(until)}"
        if number == len(phases) - 1 and until.keys() != {"duration"}:
            yield f"{where}: the last phase ends at touchdown. Remove this, or add another."
        elif len(until.keys() - {"velocity"}) != 1:
            ends = "speed, height, range, tilt_deg, position and duration"
            yield f"{where}: give exactly one of {ends}."
        elif "velocity" in until and "position" not in until:
            yield f"{where}: a velocity goes with a position, to make a waypoint."
        elif "position" in until and until["position"][0] <= 0:
            yield f"{where}: a waypoint's height, the first of its position, must be above 0."


def _is_positive_definite(inertia: Any) -> bool:
    """`inertia` is a matrix, or its diagonal."""
    if np.ndim(inertia) == 1:
        return bool(min(inertia) > 1e-12 * max(*inertia, 0.0))
    matrix = np.array(inertia)
    return _is_symmetric(matrix) and np.linalg.eigvalsh(matrix)[0] > 1e-12 * matrix.max()


def _is_symmetric(matrix: Any) -> bool:
    return bool(np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max())


def dispersion_mistakes(
    data: Data, wrong: Collection[str], cased: Collection[str]
) -> Iterator[str]:
    """Yield a message for each mistake in the dispersions. `cased` are the keys that cases set."""
    entries, seen, allowed = data.get("dispersions", {}), set(cased), dispersible(data)
    for name, entry in entries.items() if isinstance(entries, Mapping) else ():
        where = f'dispersions."{name}" = {shown(entry)}'
        try:
            dispersion = Dispersion.model_validate(entry)
        except ValidationError:
            dispersion = None
        keys = dispersion.keys if dispersion and dispersion.keys else (name,)
        unknown = [key for key in keys if key not in allowed]
        for key in unknown if dispersion or "keys" not in str(entry) else ():
            hint = did_you_mean(key, allowed)
            yield f"{where}: {key} is not a key that can be dispersed.{hint}"
        if (
            dispersion is None
            or unknown
            or any(key in wrong for key in (*keys, "initial.pointing"))
        ):
            continue
        for key in keys:
            if key in seen:
                yield (
                    f"{where}: {key} is already set by another dispersion or by the cases. "
                    "Remove one; --set dispersions=none removes every dispersion."
                )
            seen.update(ORIENTATIONS if key in ORIENTATIONS else [key])
            if (
                dispersion.known
                and key.startswith(("plant.", "divert.", "failure."))
                and key not in KNOWABLE
            ):
                yield f"{where}: guidance cannot use {key}. It can know {', '.join(KNOWABLE)}."
        if problem := _form_mistake(data, keys, dispersion):
            yield f"{where}: {problem}."


def _form_mistake(data: Data, keys: tuple[str, ...], dispersion: Dispersion) -> str | None:
    if len(dispersion.forms) != 1:
        return (
            "give exactly one of sigma, half_width, min and max, log_sigma, choice, "
            "cone_deg or covariance"
        )
    form, key, nominals = dispersion.forms[0], keys[0], [nominal_at(data, key) for key in keys]
    if (form == "covariance") != (dispersion.keys is not None):
        return "keys and covariance go together"
    if dispersion.relative and form not in ("sigma", "half_width", "covariance"):
        return "relative goes with sigma, half_width or covariance"
    if form == "choice":
        return _choice_mistake(data, key, dispersion.choice or ())
    if (form == "cone_deg") != ("initial.attitude" in keys) and key != "initial.pointing":
        return (
            "initial.attitude takes cone_deg or choice; only it and initial.pointing take cone_deg"
        )
    for each, nominal in zip(keys, nominals, strict=True):
        if not unit_of(field_of(each)) or (is_option(each) and not are_numbers(nominal)):
            return f"{each} is not a continuous number, so use choice"
        if nominal is None:
            return f"{each} needs a nominal value to be dispersed about"
        if (dispersion.relative or form == "log_sigma") and not np.any(nominal):
            return f"{each} is 0, so a share of it disperses nothing"
    size = sum(np.size(nominal) for nominal in nominals)
    if form == "covariance":
        return _covariance_mistake(dispersion.covariance or (), size)
    for name in ("sigma", "half_width", "log_sigma", "min", "max"):
        given = getattr(dispersion, name)
        if isinstance(given, tuple) and len(given) != size:
            return f"{name} must be one number, or {size} to match {key}"
    return _range_mistake(dispersion, np.ravel(nominals[0]).astype(float))


def _range_mistake(dispersion: Dispersion, nominal: Any) -> str | None:
    if dispersion.forms == ["min and max"] and None in (dispersion.min, dispersion.max):
        return "a uniform range needs both min and max"
    low = -np.inf if dispersion.min is None else np.array(dispersion.min)
    high = np.inf if dispersion.max is None else np.array(dispersion.max)
    if np.any(low > high):
        return "min must not exceed max"
    if dispersion.sigma is not None and np.any((nominal < low) | (nominal > high)):
        return f"min and max are values of the key, and must enclose {nominal.squeeze().tolist()}"
    return None


def _choice_mistake(data: Data, key: str, choices: tuple[Any, ...]) -> str | None:
    table = key.rpartition(".")[0]
    for choice in choices:
        found = type_mistakes(with_values(data, {key: choice}))[1]
        if key in found:
            return found[key].rstrip(".")
        if any(other.startswith(table) and "is missing" in line for other, line in found.items()):
            return f"the scenario needs a complete {table} table first"
    return None if len({np.shape(c) for c in choices}) == 1 else "the choices must share a shape"


def _covariance_mistake(rows: tuple[tuple[float, ...], ...], size: int) -> str | None:
    if [len(row) for row in rows] != [size] * size:
        return f"covariance must have {size} rows of {size}, one for each component of the keys"
    matrix = np.array(rows)
    spread = np.sqrt(np.abs(np.diag(matrix))) + (np.diag(matrix) == 0)
    if (
        not _is_symmetric(matrix)
        or np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0] < -1e-9
    ):
        return "covariance must be symmetric and positive semidefinite"
    return None


def _anywhere(data: Data, key: str) -> bool:
    """Whether a key of two parts has a value in any phase, or without phases in the scenario."""
    table, _, name = key.partition(".")
    phases: list[Any] = [*phases_in(data).values()] or [{}]
    tables = [{**data, **during(data, phase)}.get(table) for phase in phases]
    return any(isinstance(each, Mapping) and each.get(name) for each in tables)


def requirement_mistakes(
    data: Data, wrong: Collection[str], drawn: Collection[str]
) -> Iterator[str]:
    """Yield a message for each mistake in the requirements.

    `drawn` are the inputs that vary: as numbers in `runs.nc`, they can be bounded too.
    """
    entries = data.get("requirements", {})
    constant_mass = is_infinite(value_at(data, "engine.specific_impulse"))
    own = data["metrics"] if isinstance(data.get("metrics"), Mapping) else ()
    names = [
        *METRICS,
        *own,
        *(key for key in drawn if isinstance(value_at(data, key), int | float)),
    ]
    # The schema allows less, so that a stored result with such a confidence still opens.
    if (confidence := sound_value(data, wrong, "requirements.confidence") or 1) < LEAST_CONFIDENCE:
        yield (
            f"requirements.confidence = {confidence:g}: must be from {LEAST_CONFIDENCE} to below "
            "1. It is the probability that a bound holds, so write 0.95 for a significance level "
            "of 0.05."
        )
    for name, bound in entries.items() if isinstance(entries, Mapping) else ():
        if name in ("probability", "confidence"):
            continue
        where = f"requirements.{name} = {shown(bound)}"
        needs = BY_MARGIN[name].key if name in MARGINS else None
        needs = "until.position" if name == "waypoint_miss" else needs
        is_custom = name.startswith("margin_") and _anywhere(data, "limits.custom")
        if name not in names and not is_custom:
            hint = did_you_mean(name, [*names, "probability", "confidence"])
            yield f"{where}: no such metric.{hint or ' Allowed: ' + ', '.join(names) + '.'}"
        elif (
            needs
            and needs.startswith(("limits", "until", "rcs", "fins"))
            and not (is_custom or _anywhere(data, needs))
        ):
            yield f"{where}: this metric exists only with {needs}."
        elif name == "velocity_error" and not any(
            p.get("velocity") for p in phases_in(data).values()
        ):
            yield f"{where}: this metric exists only with a phase that holds a velocity."
        elif name in NEEDS and not has_key(data, NEEDS[name]):
            yield f"{where}: this metric exists only with {NEEDS[name]}."
        elif name in (ON_PROPELLANT if constant_mass else ["impulse"]):
            yield (
                f"{where}: a vehicle of constant mass has impulse, and any other has propellant. "
                "Bound the one that this vehicle has."
            )
        elif not any(key.startswith(f"requirements.{name}") for key in wrong):
            low, high = bound.get("min"), bound.get("max")
            if (low is None and high is None) or (None not in (low, high) and low > high):
                yield f"{where}: give min, max or both, with min at most max."
