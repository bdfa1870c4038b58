"""Mistakes in planets, fins, and phases that switch the engine or hold a velocity."""

import pytest

import simlab

OFF, LAND = {"name": "off", "engine": {"lit": False}}, {"name": "land"}


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("mars", {"planet": {"radius": 3e6}}, "planet.gravitational_parameter is missing"),
        ("mars", {"planet": {"name": "venus"}}, "planet.name"),
        ("lunar-descent", {"planet.rotation_rate": 0.55}, "in radians a second"),
        ("lunar-descent", {"planet.radius": 1738.0}, "check the unit of planet.radius"),
        ("mars", {"environment.atmosphere": "exponential"}, "scale_height"),
        ("booster-fins", {"fins.station": 0.0}, "cannot steer"),
        ("booster-fins", {"fins.normal": [[1.0, 1.0], [0.5, 1.0]]}, "must rise"),
        ("booster-fins", {"fins.normal": [[0.0, 1.0], [2.0, 0.8]]}, "Disperse fins.scale"),
        ("booster-fins", {"initial.thrust": 3e5}, "'glide' has the engine off"),
        ("booster-fins", {"phases.burn.engine.lit": [0]}, "there is no cluster"),
        ("booster-descent", {"phases.entry.engine.lit": [0, 9]}, "from 0 to 8"),
        ("booster-descent", {"ignition.starts": 1}, "light the engine 2 times"),
        ("mars", {"phases": [OFF]}, "off in every phase"),
        ("hop", {"phases": [OFF, LAND]}, "is a take-off"),
        ("mars", {"phases": [LAND | {"velocity": [-3, 0, 0]}]}, "a velocity cannot jump"),
        (
            "mars",
            {"phases": [{"name": "brake"}, {"name": "hover", "velocity": [0, 0, 0]}, LAND]},
            "Give until.duration",
        ),
        (
            "mars",
            {"phases": [{"name": "brake"}, LAND | {"velocity": [-9, 0, 0]}]},
            "target.descent_speed",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(name, settings, message):
    with pytest.raises(simlab.InputError, match=message):
        simlab.load(name, settings)
