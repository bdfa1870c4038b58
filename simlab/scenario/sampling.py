"""From a scenario and a run's number to the values that the run flies with.

Every distribution is an inverse CDF of numbers uniform on (0, 1), so one mapping serves random
sampling, the quasi-random designs and the sensitivity design.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from simlab.scenario import Scenario
from simlab.scenario.dispersions import Dispersion
from simlab.scenario.keys import nominal_at
from simlab.scenario.schema import attitude_along
from simlab.scenario.tables.cases import columns_of
from simlab.support.arrays import Array
from simlab.support.seeds import spawn_key_of

Uniforms = Mapping[str, Array]  # by the name of the dispersion


def _stream(seed: int, run: int, name: str) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run, *spawn_key_of(name))))


class Sampler:
    """Draws the values of each run of a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._data = scenario.model_dump(mode="json", exclude={"loaded"})
        self._columns = columns_of(self._data)
        self.sizes = {name: self._size(name) for name in sorted(scenario.dispersions)}
        self._draws = {name: self._draw(name) for name in self.sizes}
        self._design: Array | None = None

    def values(self, run: int) -> dict[str, Any]:
        """Return the value of every dispersed key in a run."""
        return self.values_from(self._uniforms(run)) | self._case(run)

    def values_from(self, uniforms: Uniforms) -> dict[str, Any]:
        """Return the value of every dispersed key, from the uniform numbers of each dispersion."""
        values: dict[str, Any] = {}
        for name, draw in self._draws.items():
            values |= draw(np.minimum(np.maximum(uniforms[name], 2**-53), 1 - 2**-53))
        return values

    def split(self, row: Array) -> Uniforms:
        """Split a row of a design among the dispersions, in the order of `sizes`."""
        parts = np.split(row, np.cumsum(list(self.sizes.values()), dtype=int))
        return dict(zip(self.sizes, parts, strict=False))

    def _size(self, name: str) -> int:
        dispersion = self.scenario.dispersions[name]
        if dispersion.choice is not None or dispersion.cone_deg is not None:
            return 1 if dispersion.choice else 2
        return sum(np.size(nominal_at(self._data, key)) for key in dispersion.keys or (name,))

    def _uniforms(self, run: int) -> Uniforms:
        campaign = self.scenario.campaign
        if campaign.sampling == "random" or not self.sizes:
            return {
                name: _stream(campaign.seed, run, name).random(size)
                for name, size in self.sizes.items()
            }
        if self._design is None:
            engine = stats.qmc.Sobol if campaign.sampling == "sobol" else stats.qmc.LatinHypercube
            with warnings.catch_warnings():
                warnings.simplefilter(
                    "ignore"
                )  # that the count is no power of two; the verdict says so
                self._design = engine(sum(self.sizes.values()), rng=campaign.seed).random(
                    campaign.runs
                )
        return self.split(self._design[run])

    def _case(self, run: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for column, cells in sorted(self.scenario.loaded.cases.items()):
            key, index = self._columns[column]
            if index is None:
                values[key] = cells[run]
            else:
                vector = np.array(values.get(key, nominal_at(self._data, key)), dtype=float)
                vector.flat[index] = cells[run]
                values[key] = vector.tolist()
        return values

    def _draw(self, name: str) -> Callable[[Array], dict[str, Any]]:
        """From a dispersion's uniform numbers to the values of its keys."""
        dispersion = self.scenario.dispersions[name]
        keys = dispersion.keys or (name,)
        if choice := dispersion.choice:
            return lambda u: {name: choice[int(u[0] * len(choice))]}
        nominals = [np.array(nominal_at(self._data, key), dtype=float) for key in keys]
        if (cone_deg := dispersion.cone_deg) is not None and name == "initial.pointing":
            about, angle = np.array(attitude_along(nominals[0].tolist())), math.radians(cone_deg)
            return lambda u: {name: _in_cone(about, angle, u).apply([1.0, 0.0, 0.0]).tolist()}
        if cone_deg is not None:
            about, angle = nominals[0], math.radians(cone_deg)
            return lambda u: {name: _in_cone(about, angle, u).as_quat(scalar_first=True).tolist()}
        quantiles = _quantiles(dispersion, np.concatenate([each.ravel() for each in nominals]))
        places, count = {}, 0
        for key, nominal in zip(keys, nominals, strict=True):
            at = count + np.arange(nominal.size).reshape(nominal.shape)
            # An inertia matrix stays symmetric: its upper triangle is what is drawn.
            places[key] = np.minimum(at, at.T) if key.startswith("vehicle.") else at
            count += nominal.size

        def draw(u: Array) -> dict[str, Any]:
            drawn = quantiles(u)
            return {key: drawn[at].tolist() for key, at in places.items()}

        return draw


def _quantiles(dispersion: Dispersion, nominal: Array) -> Callable[[Array], Any]:
    unit = np.abs(nominal) if dispersion.relative else np.ones_like(nominal)
    low = -np.inf if dispersion.min is None else np.array(dispersion.min)
    high = np.inf if dispersion.max is None else np.array(dispersion.max)
    if dispersion.sigma is not None:
        sigma = unit * dispersion.sigma
        nonzero = np.where(sigma > 0, sigma, 1.0)
        below, above = (
            special.ndtr((low - nominal) / nonzero),
            special.ndtr((high - nominal) / nonzero),
        )
        return lambda u: nominal + sigma * special.ndtri(below + u * (above - below))
    if (half_width := dispersion.half_width) is not None:
        return lambda u: nominal + unit * half_width * (2 * u - 1)
    if (log_sigma := dispersion.log_sigma) is not None:
        return lambda u: nominal * np.exp(special.ndtri(u) * log_sigma)
    if dispersion.covariance is not None:
        # The symmetric root of the correlation is unique, and exists where Cholesky's does not.
        covariance = np.array(dispersion.covariance)
        spread = np.sqrt(np.diag(covariance))
        nonzero = np.where(spread > 0, spread, 1.0)
        values, vectors = np.linalg.eigh(covariance / np.outer(nonzero, nonzero))
        root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
        if dispersion.relative:
            unit = unit * _signs(covariance, nominal)
        return lambda u: nominal + unit * spread * (root @ special.ndtri(u))
    return lambda u: low + u * (high - low)


def _signs(covariance: Array, nominal: Array) -> Array:
    """Return the signs that make `covariance` that of each value divided by its nominal.

    Negating a whole set of correlated components leaves their distribution as it is. So only a set
    with nominals of both signs needs any, and the others draw as a relative `sigma` does.
    """
    correlated = (covariance != 0) & np.outer(nominal != 0, nominal != 0)
    _, sets = connected_components(correlated, directed=False)
    return np.where((nominal < 0) & np.isin(sets, sets[nominal > 0]), -1.0, 1.0)


def _in_cone(attitude: Array, half_angle: float, u: Array) -> Any:
    """Uniform over the solid angle about the nominal long axis, with no roll added."""
    angle, bearing = math.acos(1 - u[0] * (1 - math.cos(half_angle))), 2 * math.pi * u[1]
    turn = Rotation.from_rotvec([0.0, angle * math.cos(bearing), angle * math.sin(bearing)])
    return Rotation.from_quat(attitude, scalar_first=True) * turn
