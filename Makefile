# Each target creates the environment and installs what it needs, once.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
GALLERY ?= 1

.PHONY: demo test test-slow lint format docs bench

demo: $(VENV)/.with-plot  ## a noisy VQE, with and without mitigation
	MPLBACKEND=Agg $(BIN)/python tutorials/quickstart.py

test: $(VENV)/.with-test  ## the tests and the examples in the docstrings and the docs
	$(BIN)/pytest -n 2

test-slow: $(VENV)/.with-test  ## the tutorials, the installs and PennyLane's device suite
	$(BIN)/pytest -m slow --durations=0 --durations-min=10

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.with-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: $(VENV)/.with-docs  ## the manual, into docs/_build; GALLERY=0 does not run the tutorials
	$(BIN)/sphinx-build --fail-on-warning --keep-going -D plot_gallery=$(GALLERY) docs docs/_build

bench: $(VENV)/.with-bench  ## the tables of docs/performance.md
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
