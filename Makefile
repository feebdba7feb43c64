PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/qnetfw-*)
FIGURES := campus campus-fog figure2 figure3 figure4 figure5 readings dc-gain
# Many tests start a process, which would compile qnetfw anew where Python is told to write no bytecode.
# The tests fill both cores, so further threads of BLAS would only spin.
PYTEST := $(BIN)/python -m compileall -q qnetfw && OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: solve test test-all test-lowest lint reference figures benchmark

solve: $(VENV)/installed
	$(BIN)/qnetfw solve specs/paper.toml

test: $(VENV)/installed-dev
	$(PYTEST)

test-all: $(VENV)/installed-dev
	$(PYTEST) --thorough

test-lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --resolution lowest-direct --editable '.[dev]' $(PLUGINS:%=--editable %)
	$(PYTEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python docs/make_reference.py --check

reference: $(VENV)/installed
	$(BIN)/python docs/make_reference.py

figures: $(VENV)/installed
	mkdir -p build/figures
	for name in $(FIGURES); do \
		$(BIN)/qnetfw solve specs/$$name.toml -o build/figures/$$name.nc && \
		$(BIN)/qnetfw plot build/figures/$$name.nc -o docs/images/$$name.png || exit 1; \
	done
	rm -f build/figures/district*
	$(BIN)/qnetfw init district -o build/figures/district.toml
	$(BIN)/qnetfw solve build/figures/district.toml -o build/figures/district.nc
	$(BIN)/qnetfw plot build/figures/district.nc -o docs/images/district.png
	$(BIN)/python examples/paper_claims.py build/figures
	$(BIN)/qnetfw solve specs/robustness.toml -o build/figures/robustness.nc
	$(BIN)/python examples/robustness.py build/figures/robustness.nc
	$(BIN)/qnetfw solve specs/pairs-gain.toml -o build/figures/pairs-gain.nc

benchmark: $(VENV)/installed-dev
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml $(PLUGINS:=/pyproject.toml) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]' $(PLUGINS:%=--editable %)
	touch $(VENV)/installed $@
