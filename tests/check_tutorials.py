"""The manual and the notebooks do what they say. `make tutorials` runs this file."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT, assert_succeeds, built
from test_docs import PAGES

import simlab

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
STORED = ROOT / "tests" / "stored" / "2"
NUMBER = r"\d+\.?\d+|\d"


def test_the_walkthrough_says_what_happens(run, here, no_figures):
    """Each command must print the lines shown. Numbers may differ a little, as between machines."""
    text = (ROOT / "docs" / "walkthrough.md").read_text("utf-8")
    for language, block in re.findall(r"```(toml|console)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            Path(re.match(r"# file: (\S+)", block)[1]).write_text(block, "utf-8")
            continue
        line, *shown = block.removeprefix("$ simlab ").splitlines()
        said = " ".join(run(line)[1].split())
        for each in (" ".join(each.split()) for each in shown if each not in ("", "…")):
            pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, each)))
            numbers = pytest.approx([float(n) for n in re.findall(NUMBER, each)], rel=0.1)
            found = ([float(n) for n in match.groups()] for match in re.finditer(pattern, said))
            assert any(numbers == each for each in found), f"{each}\nis not in\n{said}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, monkeypatch):
    text = page.read_text("utf-8")
    monkeypatch.syspath_prepend(Path.cwd())
    for language, code in re.findall(r"```(python|toml)\n(.*?)```", text, re.DOTALL):
        file = re.match(r"# file: (\S+)", code)
        path = Path(file[1] if file else f"example.{language}")
        path.write_text(code, "utf-8")
        if language == "toml":
            simlab.load(path)
        elif not file and not code.startswith("# Not tried"):
            exec(compile(code, page.name, "exec"), {})
    for number, code in enumerate(re.findall(r"```c\n(.*?)```", text, re.DOTALL)):
        Path(f"{number}.c").write_text(code, "utf-8")
        software = {"library": built(f"{number}.c", "-Wall", "-Werror"), "rate": 50}
        assert_succeeds(
            simlab.fly(simlab.load("hop", {"software": software, "initial.position": [2, 0, 0]}))
        )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = NotebookClient(nbformat.read(path, 4), timeout=240, kernel_name="python3").execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_a_notebook_shows_each_figure_once_with_or_without_a_backend(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    start = f"import simlab\nfrom simlab import report\nfolder = {str(STORED / 'campaign')!r}"
    figures = [
        "report.plan_errors(simlab.open_results(folder))",
        "report.trajectories(simlab.open_results(folder + '/histories.nc'))",
        "report.wind_profiles(simlab.open_results(folder))",  # a sentence, as it has no file
    ]
    cells = [start, *figures, "%matplotlib inline", figures[0]]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=120, kernel_name="python3").execute()
    shown = [
        sum("image/png" in output.get("data", {}) for output in cell.outputs)
        for cell in notebook.cells
    ]
    assert shown == [0, 1, 1, 1, 0, 1]
