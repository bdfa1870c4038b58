"""The names that a trajectory's quantities and their components go by."""

from functools import cache

from simlab.results.quantities import COMPONENTS, SERIES, component_dimension
from simlab.scenario.tables.columns import Role
from simlab.scenario.tables.units import units_for

# Patterns of each quantity's names, the surest first
SCALARS = {"time": ("time", "t"), "mass": ("mass", "m")}
VECTORS = {
    "position": ("position", "pos|r"),
    "velocity": ("velocity", "vel|v"),
    "attitude": ("attitude", "quaternion|quat|q"),
    "rate_deg": ("rate deg", "(?:body |angular )?rate|angular velocity|omega"),
    "thrust": ("thrust",),
    "torque": ("torque",),
    "fins_deg": ("fins? deg", "fins?(?: angles?)?"),
}
COLUMNS = (
    *SCALARS,
    *(f"{name}.{label}" for name in VECTORS for label in COMPONENTS[component_dimension(name)]),
)

# Patterns of the labels of each component, and of those of its opposite
LABELS: dict[str, dict[str, tuple[str, ...]]] = {
    "axis": {
        "up": ("up|u|height|altitude|vertical", "down|d"),
        "east": ("east|e", "west"),
        "north": ("north|n", "south"),
    },
    "quaternion": {
        "w": ("q? w|scalar|real",),
        "x": ("q? x|i",),
        "y": ("q? y|j",),
        "z": ("q? z|k",),
    },
    "body_yz": {"y": ("y",), "z": ("z",)},
    "body_axis": {"x": ("x|roll|p",), "y": ("y|pitch|q",), "z": ("z|yaw|r",)},
}


@cache
def roles_of(system: str) -> dict[str, list[tuple[Role, float]]]:
    """Return, for each of `COLUMNS`, the roles that can stand for it, each with its sign."""
    roles = {}
    for name, names in (SCALARS | VECTORS).items():
        role = Role(names, units_for(SERIES[name].unit, system), name.removesuffix("_deg")[:6])
        if name in SCALARS:
            roles[name] = [(role, 1.0)]
            continue
        for label, patterns in LABELS[component_dimension(name)].items():
            roles[f"{name}.{label}"] = [
                (role._replace(names=tuple(f"(?:{each}) (?:{pattern})" for each in names)), sign)
                for pattern, sign in zip(patterns, (1.0, -1.0), strict=False)
            ]
    return roles
