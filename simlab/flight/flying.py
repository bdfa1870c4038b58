"""`fly`: one closed-loop flight in this process."""

from pathlib import Path

import xarray as xr

from simlab.flight.controllers import fly_controller
from simlab.flight.dataset import dataset_of
from simlab.flight.runs import conditions_of
from simlab.flight.scheduler import fly_law
from simlab.flight.software.flying import require_flyable
from simlab.guidance.laws.named import checked, name_of
from simlab.guidance.protocol import Law
from simlab.scenario import Scenario, as_scenario
from simlab.scenario.onboard import with_law


def fly(
    scenario: Scenario | str | Path,
    law: type[Law] | Law | str | None = None,
    run: int | None = None,
) -> xr.Dataset:
    """Fly one closed-loop landing, and return its record.

    `law` is a class, an object or a name, and takes the place of `guidance.law` or `software`.
    `run` flies that run of the scenario's campaign, with its draws. Without it nothing is
    dispersed, and `campaign.seed` sets the gusts and the sensor errors.

    The attribute `outcome` says how the flight ended. `reason` says why if that was no touchdown,
    or that the touchdown was a crash or left a phase unfinished.
    """
    if isinstance(law, str):
        scenario, law = as_scenario(scenario, {"guidance.law": law, "software": None}), None
    truth, known, randomness = conditions_of(as_scenario(scenario), run)
    if law is None:
        if known.software:
            require_flyable(known)
        flight = fly_controller(truth, known, randomness)
    else:
        name = name_of(checked(law, f"law = {law!r}: it", isinstance(law, type)))
        flight = fly_law(law, with_law(truth, name), with_law(known, name), randomness)
    record = dataset_of(flight)
    return record if run is None else record.assign_attrs(run=int(run))
