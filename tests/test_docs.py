"""The manual stays true. Run this file as a script to rewrite its generated tables."""

import re
from pathlib import Path

import pytest

from simlab.planning.validation.trajectory_file import COLUMNS
from simlab.results.formats import Table, markdown
from simlab.results.quantities import METRICS, unit_label
from simlab.scenario.dispersions import Dispersion
from simlab.scenario.keys import fields
from simlab.scenario.schema import FIXED_MARGINS, Phase, Tank
from simlab.scenario.writing import inline
from simlab.support.key_types import allowed_for, unit_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def generated():
    def default(key, field):
        if key.removeprefix("guidance.") in FIXED_MARGINS:
            return (
                f"sized in flight; `{field.default}` in point-mass laws"
                if "thrust" in key
                else "sized in flight"
            )
        return (
            "required"
            if field.is_required()
            else ""
            if field.default is None
            else f"`{inline(field.default)}`"
        )

    def unit(name):
        return "" if name in ("", "1") else unit_label(name, "SI")

    every = dict(fields())
    for name, table in (("phases", Phase), ("tanks", Tank)):
        every |= {f"{name}.{key}": field for key, field in fields(table).items()}
    keys = [
        [f"`{key}`", f.description, unit(unit_of(f)), allowed_for(f), default(key, f)]
        for key, f in every.items()
    ]
    forms = [[f"`{name}`", field.description] for name, field in Dispersion.model_fields.items()]
    metrics = [[f"`{name}`", each.long_name, unit(each.unit)] for name, each in METRICS.items()]
    return {
        "keys": Table(["Key", "Meaning", "Unit", "Allowed", "Default"], keys),
        "dispersions": Table(["Key", "Meaning"], forms),
        "metrics": Table(["Metric", "Meaning", "Unit"], metrics),
    }


def in_step(text):
    for name, table in generated().items():
        start = f"<!-- {name} -->\n"
        if start in text:
            before, _, rest = text.partition(start)
            text = f"{before}{start}{markdown(table)}\n{rest[rest.index('<!-- end -->') :]}"
    return text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text = page.read_text("utf-8")
    assert text == in_step(text), "run python tests/test_docs.py"
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_tables_and_columns_are_all_there():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert all(markdown(table) in manual for table in generated().values())
    assert all(f"`{column}`" in manual for column in COLUMNS)


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(in_step(each.read_text("utf-8")), "utf-8")
