"""How quickly a vehicle can turn in pitch and yaw: by its gimbal, and by its torque."""

import math
from typing import NamedTuple

from simlab.model.building import matrix_of
from simlab.numerics.vectors import as_vector
from simlab.scenario import Scenario
from simlab.scenario.schema import has_constant_mass

# The attitude errors, in radians, that a controller's linear range must hold before an actuator
# meets its stop, and before it meets its rate limit
ERROR_AT_THE_STOP, ERROR_AT_FULL_RATE = 0.12, 0.1


class Steering(NamedTuple):
    """About the slower axis, at a middling thrust."""

    acceleration: float
    jerk: float

    @property
    def bandwidth(self) -> float:
        """The highest that the actuator can serve."""
        by_rate = (self.jerk / ERROR_AT_FULL_RATE) ** (1 / 3)
        return min(math.sqrt(self.acceleration / ERROR_AT_THE_STOP), by_rate)


def steering_of(scenario: Scenario) -> tuple[Steering, Steering]:
    """Return how the gimbal steers and how the torque does, each for the worse of full and empty
    tanks."""
    engine, vehicle = scenario.engine, scenario.vehicle
    _, y, z = as_vector(scenario.rcs.max_torque if scenario.rcs else 0.0)
    ends = [(vehicle.inertia, 0.0)]
    if not has_constant_mass(scenario):
        ends.append((vehicle.dry_inertia or vehicle.inertia, vehicle.dry_center_of_mass[0]))
    per_force, by_torque = math.inf, math.inf
    for inertia, shift in ends:
        _, (_, pitch, _), (_, _, yaw) = matrix_of(inertia)
        per_force = min(per_force, abs(vehicle.gimbal_point[0] - shift) / max(pitch, yaw))
        by_torque = min(by_torque, y / pitch, z / yaw)
    per_radian = (engine.min_thrust + engine.max_thrust) / 2 * per_force
    gimbal = Steering(
        per_radian * math.sin(math.radians(engine.max_gimbal_deg)),
        per_radian and per_radian * math.radians(engine.max_gimbal_rate_deg or math.inf),
    )
    return gimbal, Steering(by_torque, math.inf)
