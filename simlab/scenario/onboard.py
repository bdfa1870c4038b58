"""What guidance is told: the nominal scenario, and the size of each error but never its draw."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from simlab.scenario.dispersions import Dispersion, always_known
from simlab.scenario.keys import are_numbers, nominal_at, value_at
from simlab.scenario.loaded import Loaded
from simlab.scenario.schema import Requirements, Scenario
from simlab.scenario.tables.cases import columns_of
from simlab.support.arrays import Array
from simlab.support.key_types import Table, is_infinite

AnyScenario = TypeVar("AnyScenario", bound=Scenario)

HIDDEN = ("plant", "divert", "failure", "campaign", "dispersions", "requirements", "metrics")
_SURPRISES = ("divert.", "failure.")  # not even the spread of these is stated
DRYDEN_SIGMA = 0.18  # of turbulence.wind_speed: a middling intensity, over the heights and the axes


class Errors(Table):
    """The stated size of each error. It is the same in every run of a campaign."""

    sigma: dict[str, tuple[float, ...]] = {}  # about the nominal value, by key and component
    gust_sigma: tuple[float, float, float] = (0.0, 0.0, 0.0)
    gust_correlation_time: float = 1.0
    wind_profile: bool = False  # whether the wind changes with height

    def of(self, key: str, size: int = 1) -> Array:
        """Return the sigma of each of a key's components, or `size` zeros if it is exact."""
        return np.array(self.sigma.get(key, (0.0,) * size))


class OnboardConfiguration(Scenario):
    """A scenario as a law sees it."""

    stated: Errors = Errors()
    # That of a run with no draws, as JSON, if this one differs. Its plan is the warm start.
    usual: str = ""
    # Those of the landing, where guidance keeps its tuning in a test: see `Timescales`
    timescales: tuple[float, float, bool, float, float] | None = None

    @property
    def errors(self) -> Errors:
        """The stated size of each error."""
        return self.stated


def for_guidance(scenario: Scenario) -> OnboardConfiguration:
    """Return the scenario without what only the truth or the campaign has."""
    if isinstance(scenario, OnboardConfiguration):
        return scenario
    return with_errors(without_truth(scenario), scenario.errors)


def without_feedback(known: OnboardConfiguration) -> OnboardConfiguration:
    """Return the configuration with the tracker's feedback and the estimator switched off."""
    return _with_guidance(known, tracking=False, estimation=False)


def with_law(scenario: AnyScenario, name: str) -> AnyScenario:
    """Return the scenario with another `guidance.law`, which replaces any flight software."""
    return _with_guidance(scenario, law=name).model_copy(update={"software": None})


def _with_guidance(scenario: AnyScenario, **keys: Any) -> AnyScenario:
    return scenario.model_copy(update={"guidance": scenario.guidance.model_copy(update=keys)})


def without_truth(scenario: Scenario) -> Scenario:
    """Return the scenario without the tables that only the truth or the campaign reads."""
    hidden = {name: Scenario.model_fields[name].default for name in HIDDEN}
    own = scenario.aero and scenario.aero.table
    tables = {name: table for name, table in scenario.loaded.aero.items() if name == own}
    paths, bounds = scenario.loaded.paths, scenario.requirements.bounds
    if "descent_speed" in bounds:  # the final descent is shaped to keep it
        hidden["requirements"] = Requirements.model_validate(
            {"descent_speed": bounds["descent_speed"].model_copy(update={"id": None})}
        )
    return scenario.model_copy(update=hidden | {"loaded": Loaded(aero=tables, paths=paths)})


def with_errors(known: Scenario, errors: Errors, **more: str) -> OnboardConfiguration:
    """Return what a law is given: a scenario without its truth, and the stated errors."""
    return OnboardConfiguration.model_validate(dict(known) | {"stated": errors, **more})


def stated_errors(scenario: Scenario) -> Errors:
    """Return the sigma of every number that is dispersed or given in cases, and is not `known`."""
    data, plant = scenario.model_dump(mode="json", exclude={"loaded"}), scenario.plant
    sigma = dict(_cased(scenario, data))
    for name, dispersion in scenario.dispersions.items():
        keys = dispersion.keys or (name,)
        told = dispersion.known or any(map(always_known, keys))
        numeric = dispersion.cone_deg is None and are_numbers(dispersion.choice or ())
        if numeric and not told and not any(is_infinite(value_at(data, key)) for key in keys):
            nominals = {key: np.ravel(nominal_at(data, key) or 0.0) for key in keys}
            sigma |= _dispersed(dispersion, nominals)
    winds = plant.wind_file is not None or bool(scenario.loaded.wind)
    dryden = scenario.turbulence.wind_speed if scenario.turbulence else 0.0
    return Errors(
        sigma={
            key: tuple(sigma[key].tolist())
            for key in sorted(sigma)
            if not key.startswith(_SURPRISES)
        },
        gust_sigma=tuple(np.hypot(plant.gust_sigma, np.full(3, DRYDEN_SIGMA * dryden)).tolist()),
        gust_correlation_time=plant.gust_correlation_time,
        wind_profile=winds,
    )


def _cased(scenario: Scenario, data: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    found: dict[str, Array] = {}
    columns = columns_of(data) if scenario.loaded.cases else {}
    for column, cells in scenario.loaded.cases.items():
        key, index = columns[column]
        nominal = np.ravel(value_at(data, key))
        if are_numbers(cells[0]) and are_numbers(value_at(data, key)) and not always_known(key):
            sizes = found.setdefault(key, np.zeros(len(nominal)))
            sizes[index or 0] = _root_mean_square(np.subtract(cells, nominal[index or 0]))
    yield from found.items()


def _dispersed(dispersion: Dispersion, nominals: Mapping[str, Array]) -> dict[str, Array]:
    nominal = np.concatenate(list(nominals.values()))
    unit = np.abs(nominal) if dispersion.relative else np.ones(len(nominal))
    if dispersion.choice is not None:
        choices = np.reshape(dispersion.choice, (len(dispersion.choice), -1))
        # An inertia may be given by its diagonal in one place, and as a matrix in the other.
        sizes = _root_mean_square(choices - nominal) if choices.shape[1] == len(unit) else 0 * unit
    elif dispersion.covariance is not None:
        sizes = unit * np.sqrt(np.diag(dispersion.covariance))
    elif dispersion.log_sigma is not None:
        sizes = np.abs(nominal) * dispersion.log_sigma
    elif dispersion.half_width is not None:
        sizes = unit * dispersion.half_width / np.sqrt(3)
    elif dispersion.sigma is not None:
        sizes = unit * dispersion.sigma
    else:
        low, high = np.array(dispersion.min) - nominal, np.array(dispersion.max) - nominal
        sizes = np.sqrt((low**2 + low * high + high**2) / 3)
    ends = np.cumsum([len(each) for each in nominals.values()])
    return dict(zip(nominals, np.split(sizes, ends[:-1]), strict=True))


def _root_mean_square(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(np.square(values), axis=0)))
