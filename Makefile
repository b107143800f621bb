# Each target creates the environment and installs what it needs, once.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
GALLERY ?= 1

.PHONY: demo test test-slow test-plugins test-prerelease lint format docs bench

demo: $(VENV)/.with-demo  ## from a fake backend to a mitigated H₂ energy
	MPLBACKEND=Agg $(BIN)/python tutorials/machine.py

test: $(VENV)/.with-test  ## the tests and the examples in the docstrings and the docs
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

test-slow: $(VENV)/.with-test  ## statistics, memory, tutorials, installs, PennyLane's device suite
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m slow -rP --durations=20

test-plugins:  ## Braket, Cirq, IonQ, pytket and IBM's newest runtime, which conflict with the rest
	$(MAKE) VENV=$(VENV)-plugins $(VENV)-plugins/.with-plugins
	$(VENV)-plugins/bin/pytest tests_plugins tests/jobs/running

test-prerelease:  ## make test on PennyLane's newest pre-release, past the pin; .ci/run leaves it out
	$(MAKE) VENV=$(VENV)-prerelease $(VENV)-prerelease/.with-test
	$(VENV)-prerelease/bin/python -m pip install --quiet --upgrade --pre pennylane
	$(MAKE) VENV=$(VENV)-prerelease test

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.with-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: $(VENV)/.with-docs  ## the manual, into docs/_build; GALLERY=0 does not run the tutorials
	$(BIN)/sphinx-build --fail-on-warning --keep-going -D plot_gallery=$(GALLERY) docs docs/_build

bench: $(VENV)/.with-bench  ## the tables of the manual
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
