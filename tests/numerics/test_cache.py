"""Compiled code is never stale, and needs no cache. Each test edits a copy of the package."""

import dis
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from support import ENVIRONMENT, turn

import simlab
from simlab.numerics import stamps
from simlab.numerics.rotations import conjugate, rotate

PROBE = """
from simlab.numerics.compiled import inner, jit
from simlab.numerics.runge_kutta import WEIGHTS

@inner
def weight(stage):
    return WEIGHTS[stage]

@jit
def any_weight(stage):
    return weight(stage)

@jit
def first_weight():
    return any_weight(0)
"""
EDIT = "open('simlab/numerics/runge_kutta.py', 'a').write('WEIGHTS = (0.25,) * 4')"


@pytest.fixture
def probe():
    """The first Runge-Kutta weight in compiled code, and whether that came from the cache."""
    shutil.copytree(Path(simlab.__file__).parent, "simlab", ignore=shutil.ignore_patterns("*.pyc"))
    Path("simlab/probe.py").write_text(PROBE)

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
    for kept in Path("cache").rglob("first_weight*"):
        kept.write_bytes(kept.read_bytes()[:-100])
    assert probe() == (0.25, False)


def test_comments_and_new_scenario_keys_recompile_nothing(probe):
    assert probe() == (1 / 6, False)
    for name in ("numerics/runge_kutta.py", "scenario/schema.py", "probe.py"):
        file = Path("simlab", name)
        file.write_text("# A comment\n" + file.read_text("utf-8") + "UNUSED = 1\n", "utf-8")
    assert probe() == (1 / 6, True)


def test_an_untested_numba_is_used_through_its_public_interface(probe):
    newer = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
    newer += "; import sys; sys.modules['simlab.numerics.fragments'] = None"
    assert probe(before=newer) == (1 / 6, False)
    assert probe(before=newer) == (1 / 6, True)
    assert probe(before=f"{newer}; {EDIT}") == (0.25, False)


def test_a_stamp_finds_the_globals_that_the_disassembler_finds():
    names = " + ".join(f"name{index}" for index in range(300))
    code = compile(f"def f(a): return a.attribute + {names}", "", "exec").co_consts[0]
    loads = [each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"]
    assert list(stamps._globals(code)) == loads
    assert len(loads) == 300


def test_a_users_compiled_function_can_call_the_helpers():
    @numba.njit
    def in_the_body(attitude, vector):
        return rotate(conjugate(attitude), vector)

    attitude, vector = np.array([0.5, 0.5, -0.5, 0.5]), np.array([1.0, 2.0, 3.0])
    assert in_the_body(attitude, vector) == pytest.approx(turn(attitude).inv().apply(vector))
