"""Install simlab outside the checkout, and run a campaign there.

python tests/check_install.py wheel   from a wheel built now
python tests/check_install.py git     from the last commit, by a git+file URL
"""

import json
import os
import sys
import tempfile
import venv
from pathlib import Path
from subprocess import run

ROOT = Path(__file__).resolve().parents[1]


def main(source, home):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(
            [sys.executable, "-m", "build", "--outdir", home, ROOT], check=True, capture_output=True
        )
        (target,) = home.glob("*.whl")
    venv.create(home / "env", with_pip=True)
    scripts = home / "env" / ("Scripts" if os.name == "nt" else "bin")
    run([scripts / "python", "-m", "pip", "install", "--quiet", target], check=True)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(home / "cache"), "PYTHONPATH": ""}
    words = [scripts / "simlab", "run", "mars", "--runs", "20", "--out", "out"]
    done = run(words, cwd=home, env=environment, capture_output=True, text=True)
    print(done.stdout, done.stderr)
    assert done.returncode == 0
    assert done.stderr.count("Compiling") == 1, "the workers must announce their compile once"
    again = run([*words[:-1], "again"], cwd=home, env=environment, capture_output=True, text=True)
    assert (again.returncode, "Compiling" in again.stderr) == (0, False), "the code must be kept"
    summary = json.loads((home / "out" / "summary.json").read_text())
    assert (summary["runs"], summary["successes"], summary["complete"]) == (20, 20, True)
    assert (home / "out" / "report.html").stat().st_size > 100_000
    words = [scripts / "simlab", "init", "mine", "--software", "c"]
    run(words, cwd=home, env=environment, check=True)
    assert all((home / name).is_file() for name in ("mine.toml", "simlab.h", "fsw.c", "Makefile"))
    words = [scripts / "simlab", "draw", "suite-1/hop", "--out", "draws.csv"]
    run(words, cwd=home, env=environment, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
