# Every target sets up what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= out/mars

.PHONY: run test processes lint compiled wheel tutorials browser mujoco bench bench-controllers bench-hardware bench-stepping bench-planner bench-landings bench-causes bench-rare bench-memory reports

run: $(VENV)/.simlab
	$(BIN)/simlab run campaigns/mars.toml --out $(OUT)

test: $(VENV)/.test
	$(MAKE) --jobs 2 lint compiled
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not processes"

processes: compiled
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m processes

# Once, for all the test processes
compiled: $(VENV)/.test
	$(BIN)/python -m compileall -q simlab
	$(BIN)/python -c "import simlab; simlab.fly('mars'); simlab.solve('mars')"

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.test
	$(BIN)/python tests/check_install.py wheel

tutorials: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist worksteal tests/check_tutorials.py

browser: $(VENV)/.test $(VENV)/.browser
	$(BIN)/pytest -q tests/check_viewer.py
	$(BIN)/python tests/check_browser.py out/browser

mujoco: $(VENV)/.bench
	$(BIN)/python tests/check_mujoco.py

bench: $(VENV)/.bench .venv-openscvx/.ready .venv-0.3.0/.ready
	$(BIN)/python benchmarks/speed.py .venv-openscvx/bin/python .venv-0.3.0/bin/python

bench-controllers: $(VENV)/.bench
	$(BIN)/python benchmarks/controllers.py

bench-stepping: $(VENV)/.bench
	$(BIN)/python benchmarks/stepping.py

bench-planner: $(VENV)/.simlab
	$(BIN)/python benchmarks/robustness.py

bench-landings: $(VENV)/.simlab
	$(BIN)/python benchmarks/landings.py shipped
	$(BIN)/python benchmarks/landings.py parts
	$(BIN)/python benchmarks/landings.py risk
	$(BIN)/python benchmarks/landings.py rare
	$(BIN)/python benchmarks/thrust_loss.py

bench-hardware: $(VENV)/.simlab
	$(BIN)/python benchmarks/other_hardware.py

bench-causes: $(VENV)/.simlab
	$(BIN)/python benchmarks/causes.py

bench-rare: $(VENV)/.simlab
	$(BIN)/python benchmarks/rare_coverage.py

bench-memory: $(VENV)/.bench
	$(BIN)/python benchmarks/memory.py

reports: $(VENV)/.browser
	$(BIN)/python reports/build.py

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(0 if sys.version_info >= (3, 11) else 'simlab needs Python 3.11 or later: make PYTHON=python3.11')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.simlab: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.browser: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	@touch $@

.venv-openscvx/.ready:
	$(PYTHON) -m venv .venv-openscvx
	.venv-openscvx/bin/python -m pip install --quiet openscvx==0.5.2 qoco
	@touch $@

.venv-0.3.0/.ready:
	$(PYTHON) -m venv .venv-0.3.0
	git archive --output .venv-0.3.0/simlab.tar de9d0b6
	.venv-0.3.0/bin/python -m pip install --quiet .venv-0.3.0/simlab.tar
	@touch $@
