"""Read a scenario file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simlab.scenario.schema import Scenario


def load(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    file = Path(path)
    if not file.is_file():
        file = Path(__file__).parents[2] / "campaigns" / f"{path}.toml"
    data = tomllib.loads(file.read_text())
    for key, value in (overrides or {}).items():
        *tables, leaf = key.split(".")
        table = data
        for name in tables:
            table = table.setdefault(name, {})
        table[leaf] = value
    return Scenario.model_validate(data)
