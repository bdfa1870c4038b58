"""simlab's navigation filter, for a controller that has none of its own."""

from typing import ClassVar

from simlab.guidance.navigation.inertial import InertialFilter
from simlab.guidance.navigation.inertial_filter import inertial_filter_of
from simlab.model.building import model_of
from simlab.model.state import State
from simlab.model.variation import center_of_mass_at
from simlab.model.vehicle import Model
from simlab.numerics.addresses import call
from simlab.plant.data import Data, is_airborne
from simlab.plant.effect import Effect
from simlab.plant.plant import Plant
from simlab.scenario import Scenario


class FilteredNavigation(Effect):
    """Runs the filter on each sample, and puts its solution in the place of the given one.

    It reads only what `Measurements` holds, as it does under a law.
    """

    rank: ClassVar[int] = 10  # after every sensor

    filter: InertialFilter
    nominal: Model

    def sense(self, data: Data) -> None:
        filter, given = self.filter, data.navigation
        filter.now, filter.target, filter.airborne = data.time, data.target, is_airborne(data)
        filter.center_of_mass = center_of_mass_at(self.nominal, given.mass)
        if data.time == 0.0:
            filter.solution = given
        call(filter.navigate, filter.own_address, data.sensors)
        _, position, velocity, attitude, rate = filter.solution
        data.navigation = State(given.mass, position, velocity, attitude, rate)


def add_filter(plant: Plant, known: Scenario) -> None:
    """Give a plant the filter, if it has an IMU."""
    if known.sensors and known.sensors.imu:
        effect = FilteredNavigation(filter=inertial_filter_of(known), nominal=model_of(known))
        plant.add("navigation", effect)
