"""Figures and pages. Each figure is a function from a dataset to a matplotlib figure."""

from simlab.report.convergence import convergence_figure
from simlab.report.flight_figures import flight_figure
from simlab.report.hardware_figures import leg_loads
from simlab.report.history_figures import envelopes, trajectories
from simlab.report.plan_figures import plan_figure, speed_and_attack, validation_figure
from simlab.report.run_figures import (
    distributions,
    driver_ranking,
    footprint,
    plan_errors,
    settling,
    solve_times,
)
from simlab.report.study_figures import comparison_figure, sensitivity_figure
from simlab.report.viewer.replay import view
from simlab.report.wind_figures import wind_profiles

__all__ = [
    "comparison_figure",
    "convergence_figure",
    "distributions",
    "driver_ranking",
    "envelopes",
    "flight_figure",
    "footprint",
    "leg_loads",
    "plan_errors",
    "plan_figure",
    "sensitivity_figure",
    "settling",
    "solve_times",
    "speed_and_attack",
    "trajectories",
    "validation_figure",
    "view",
    "wind_profiles",
]
