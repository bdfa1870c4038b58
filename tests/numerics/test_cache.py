"""Compiled code is never stale, and needs no cache. Each test edits a copy of the package."""

import ast
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ENVIRONMENT

import simlab
from simlab.numerics import cache

PROBE = """
from simlab.numerics.compiled import jit
from simlab.numerics.runge_kutta import WEIGHTS

@jit
def first_weight():
    return WEIGHTS[0]
"""
EDIT = "open('simlab/numerics/runge_kutta.py', 'a').write('WEIGHTS = (0.25,) * 4')"


@pytest.fixture
def probe():
    """The first Runge-Kutta weight in compiled code, and whether that came from the cache."""
    shutil.copytree(Path(simlab.__file__).parent, "simlab", ignore=shutil.ignore_patterns("*.pyc"))
    Path("simlab/probe.py").write_text(PROBE)
    time.sleep(0.05)  # so that the copy is plainly older than any process

    def call(folder="cache", before="pass", **settings):
        code = f"{before}; from simlab.probe import first_weight as f; print(f(), len(f.stats[1]))"
        environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": "."} | settings
        done = subprocess.run(
            [sys.executable, "-B", "-c", code], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        call.said = done.stderr
        weight, hits = done.stdout.split()
        return float(weight), hits == "1"

    return call


def test_it_is_kept_until_an_imported_constant_or_the_processor_changes(probe):
    assert probe() == (1 / 6, False)
    assert probe() == (1 / 6, True)
    assert probe(NUMBA_CPU_NAME="generic") == (1 / 6, False)
    assert probe(before=EDIT) == (0.25, False)


def test_without_a_cache_it_compiles_says_so_and_leaves_nothing_to_go_stale(probe):
    Path("file").touch()
    assert probe("file/cache") == (1 / 6, False)
    assert "Set NUMBA_CACHE_DIR" in probe.said
    assert not list(Path().rglob("*first_weight*"))


def test_old_code_in_memory_is_not_kept_under_the_new_files_name(probe):
    assert probe(before=f"import simlab.numerics.runge_kutta; {EDIT}") == (1 / 6, False)
    assert probe() == (0.25, False)
    (kept,) = Path("cache").rglob("first_weight*")
    kept.write_bytes(kept.read_bytes()[:-100])
    assert probe() == (0.25, False)


def test_a_stamp_covers_every_module_that_is_imported_at_the_top_of_a_file():
    files = cache._files()
    for module, file in files.items():
        imported = set()
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Import):
                imported |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, module
                imported |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
        assert imported & files.keys() <= set(cache.reached_from(module)), module
