"""The benchmark's frozen scenarios, and the laws that are entered in it."""

import hashlib
import warnings
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from simlab.scenario import Scenario, load
from simlab.scenario.files import SHIPPED, layers
from simlab.scenario.keys import did_you_mean
from simlab.support.errors import InputError
from simlab.support.key_types import LAWS
from simlab.support.paths import expanded

# A change to any file of a suite makes a new version, in a folder of its own.
VERSION = 1
FOLDER = SHIPPED / f"suite-{VERSION}"
SCENARIOS = (
    "agile", "barely-hovers", "booster", "drone", "flip", "hop", "lunar", "mars", "overshoot",
    "booster-hardware", "hop-hardware", "lunar-hardware",
)  # fmt: skip
USUAL_LAWS = ("scvx", "paper", "3dof", "polynomial")
_OWN_TABLES = ("guidance", "planner", "software")
# The first is part of the task. The second sets the plant's step and the grid of its gusts.
_FIXED_KEYS = ("latency", "control_period")


def digest() -> str:
    """Return the start of the SHA-256 of the suite's files."""
    texts = ((FOLDER / f"{name}.toml").read_text("utf-8") for name in SCENARIOS)
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


def chosen(names: Sequence[str]) -> list[str]:
    """Return the named scenarios in the suite's order, or all of them if none is named."""
    for name in names:
        if name not in SCENARIOS:
            raise InputError(
                f"--scenario {name}: the suite has no such scenario.{did_you_mean(name, SCENARIOS)}"
                f" It has {', '.join(SCENARIOS)}."
            )
    return [name for name in SCENARIOS if name in names or not names]


def scenario_under(law: str, name: str, seed: int | None) -> Scenario:
    """Return a scenario of the suite with a law in it.

    A law is a shipped one, "paper", "module:Class", or a TOML file with its own tables. Each
    scenario has a seed of its own, which is its place in the suite after any `seed` given.
    """
    settings, folder = _settings_of(law)
    if seed is not None:
        settings["campaign.seed"] = seed + SCENARIOS.index(name)
    with warnings.catch_warnings(record=True) as warned, chdir(folder):
        warnings.simplefilter("always")
        scenario = load(FOLDER / f"{name}.toml", settings)
    for each in warned:  # without the scenario's name, so that each is said once
        warnings.warn(f"{law}: {str(each.message).partition('.toml: ')[2]}", stacklevel=1)
    return scenario


def _settings_of(law: str) -> tuple[dict[str, Any], Path]:
    """Return the keys that a law sets, and the folder that any of its files is named from."""
    if law == "paper":
        return {"planner.method": "paper"}, Path()
    if not law.lower().endswith(".toml"):
        if law not in LAWS and ":" not in law:
            raise InputError(
                f"--law {law}: no such law.{did_you_mean(law, (*LAWS, 'paper'))} Give one of "
                f"{', '.join(LAWS)} and paper, or package.module:Class, or a .toml file."
            )
        return {"guidance.law": law}, Path()
    if not (path := expanded(law)).is_file():
        raise InputError(f"--law {law}: there is no such file.")
    settings: dict[str, Any] = {}
    for _, tables in layers(path):
        for table, keys in tables.items():
            if table not in _OWN_TABLES or not isinstance(keys, dict):
                raise InputError(
                    f"{law} sets {table}, but the suite is frozen. A law's file has only the "
                    f"tables {', '.join(_OWN_TABLES)}."
                )
            settings |= {f"{table}.{key}": value for key, value in keys.items()}
    if not settings:
        raise InputError(f"{law} sets nothing. Give it guidance.law, or the table software.")
    if fixed := [key for key in _FIXED_KEYS if f"guidance.{key}" in settings]:
        raise InputError(
            f"{law} sets guidance.{fixed[0]}, which is the same for every law. Remove it."
        )
    return settings, path.parent
