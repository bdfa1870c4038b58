"""A campaign's landings on legs, and its navigation errors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simlab.analysis.verdicts import has_crashed
from simlab.report.flight_panels import attitude_errors_deg
from simlab.report.style import (
    BLUE,
    GREY,
    LIMIT,
    RED,
    label,
    nothing_to_draw,
    one_legend,
    panels,
    styled,
    title_of,
    with_its_unit,
)
from simlab.results.formats import with_unit
from simlab.results.storage import scenario_of
from simlab.scenario import Scenario
from simlab.scenario.schema import has_constant_mass
from simlab.support.arrays import Array

SIGMAS = 3.0  # a filter that knows its errors keeps 99.7% of them within so many


def tip_over_boundary(scenario: Scenario, mass: float, slope_deg: float) -> tuple[Array, Array]:
    """Return tilts in degrees, and for each the least ground speed that tips the vehicle over.

    The legs are rigid and do not slide. The vehicle leans and moves downhill, toward the middle of
    two feet, and keeps its angular momentum about them. It tips if the energy that is left lifts
    its centre of mass over those feet.
    """
    legs, vehicle = scenario.legs, scenario.vehicle
    assert legs is not None
    burned = 0.0
    if not has_constant_mass(scenario):
        burned = (vehicle.wet_mass - mass) / (vehicle.wet_mass - vehicle.dry_mass)
    wet, dry = (
        np.array(each) for each in (vehicle.inertia, vehicle.dry_inertia or vehicle.inertia)
    )
    wet, dry = (min((np.diag(each) if each.ndim > 1 else each)[1:]) for each in (wet, dry))
    height = legs.height + burned * (vehicle.dry_center_of_mass or (0.0,))[0]
    arm = legs.radius * math.cos(math.pi / legs.count)
    reach, balanced = math.hypot(arm, height), math.atan2(arm, height)
    tilts = np.linspace(0.0, balanced, 200)
    # On a slope it first comes to lean by that much.
    left = np.maximum(balanced - np.maximum(tilts, math.radians(slope_deg)), 0.0)
    rise, gyration = reach * (1 - np.cos(left)), (wet + burned * (dry - wet)) / mass + reach**2
    speeds = np.sqrt(2 * scenario.environment.gravity * rise * gyration) / (reach * np.cos(left))
    return np.degrees(tilts), speeds


@styled
def leg_loads(runs: xr.Dataset) -> Figure:
    """Draw the touchdowns against the tip-over boundary, and the legs' force and stroke."""
    scenario = scenario_of(runs)
    if not scenario.legs:
        return nothing_to_draw("The vehicle has no legs.")
    landed = runs.isel(run=np.isfinite(runs["descent_speed"].values))
    if not landed.sizes["run"]:
        return nothing_to_draw("No run touched down, so the legs bore no load.")
    figure, (tipping, force, stroke) = panels(3, height=3.1)
    slopes = landed.get("ground.slope_deg", scenario.ground.slope_deg if scenario.ground else [0.0])
    steepest = float(np.linalg.norm(np.asarray(slopes), axis=-1).max())
    used = 0.0 if has_constant_mass(scenario) else float(landed["propellant_used"].median())
    tilts, speeds = tip_over_boundary(scenario, scenario.vehicle.wet_mass - used, steepest)
    slope = f", on a slope of {steepest:.2g}°" * (steepest > 0)
    tipping.plot(speeds, tilts, color=RED, label=f"Rigid legs tip over{slope}")
    _landings(tipping, landed, "lateral_speed", "tilt_deg")
    crashed = has_crashed(landed)
    hidden = crashed & ~crashed.all()  # they would shrink the rest to a dot
    for panel, name, level in (
        (force, "peak_leg_force", scenario.legs.crush_force),
        (stroke, "peak_stroke", scenario.legs.stroke),
    ):
        if level:
            panel.axhline(level, **LIMIT, label="Crush force, or the whole stroke")
        _landings(panel, landed.isel(run=~hidden), "descent_speed", name)
        if hidden.any():
            most = with_unit(float(landed[name][hidden].max()), landed[name].attrs["units"], 3)
            panel.set_title(f"{hidden.sum():,} crashed, with up to {most}", size=9)
    one_legend(figure)
    return figure


def _landings(panel: Any, landed: xr.Dataset, across: str, up: str) -> None:
    tipped = landed["tipped_over"].values > 0
    for chosen, style in (
        (
            ~tipped,
            {"label": "Stayed upright", "color": BLUE, "s": 12, "linewidth": 0, "alpha": 0.6},
        ),
        (tipped, {"label": "Tipped over", "color": RED, "s": 22, "marker": "x"}),
    ):
        if chosen.any():
            panel.scatter(landed[across][chosen], landed[up][chosen], **style)
    panel.update_datalim([(0, 0)])
    panel.autoscale_view()
    words = (with_its_unit(title_of(name), landed[name]) for name in (across, up))
    panel.set(**dict(zip(("xlabel", "ylabel"), words, strict=True)), xlim=(0, None), ylim=(0, None))


@styled
def navigation_errors(flights: Sequence[xr.Dataset]) -> Figure:
    """Draw the filter's errors on each axis, and the bounds that its own sigmas give."""
    flights = [each for each in flights if "estimated_position_sigma" in each]
    if not flights:
        return nothing_to_draw("No flight with simlab's navigation filter is kept in full.")
    figure, axes = panels(9, height=2.0)
    for row, name in enumerate(("position", "velocity", "attitude")):
        variable = f"estimated_{name}_sigma" + "_deg" * (name == "attitude")
        found = [_errors_and_bounds(each, name, variable) for each in flights]
        for column, axis in enumerate(("up", "east", "north")):
            panel = axes[3 * row + column]
            for times, errors, bounds in found:
                panel.plot(times, errors[:, column], color=BLUE, linewidth=0.7, label="Error")
                style = {"color": GREY, "linestyle": "--", "linewidth": 0.9}
                both = np.outer(bounds[:, column], [1, -1])
                panel.plot(times, both, **style, label=f"The filter's {SIGMAS:g} sigma")
            errors, bounds = (
                np.concatenate([each[k][:, column] for each in found]) for k in (1, 2)
            )
            # The bounds start wide, and would hide the rest.
            most = 1.1 * max(np.nanpercentile(np.abs(errors), 99), 1.5 * np.nanmedian(bounds))
            panel.set(
                xlabel=label(flights[0]["time"]),
                ylabel=label(flights[0][variable], f"{name}, {'about ' * (row == 2)}{axis}"),
                title=f"{np.mean(np.abs(errors) <= bounds):.1%} within",
                ylim=(-most, most) if most > 0 else None,
            )
    one_legend(figure)
    return figure


def _errors_and_bounds(flight: xr.Dataset, name: str, sigma: str) -> tuple[Array, Array, Array]:
    flight = flight.isel(
        time=~(flight["time"].values > float(flight.get("touchdown_time", np.nan)))
    )
    truth, estimate = flight[name], flight[f"estimated_{name}"]
    errors = (
        attitude_errors_deg(truth, estimate) if name == "attitude" else (estimate - truth).values
    )
    return flight["time"].values, errors, SIGMAS * flight[sigma].values
