# Needs only Python 3.11 or later. To choose one: make demo PYTHON=python3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: help demo test test-long test-gpu lint docs
.PRECIOUS: $(VENV)/.installed-%

help:
	@echo "make demo       install into $(VENV), fit a simulated table and print the result"
	@echo "make test       run the tests, but for the long ones"
	@echo "make test-long  run the long ones, which show that the sweeps are exact"
	@echo "make test-gpu   run those that need a GPU, which skip if JAX finds none"
	@echo "make lint       check style, types and layers"
	@echo "make docs       build the manual into build/site"

demo: $(VENV)/.installed
	$(BIN)/dpm-shrink demo

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile --max-worker-restart 0 -m "not long and not gpu"

test-long: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile --max-worker-restart 0 -m long

# Most of its time is compiling, so several processes share the card.
test-gpu: $(VENV)/.installed-test
	XLA_PYTHON_CLIENT_PREALLOCATE=false $(BIN)/python -m pytest -n auto --maxprocesses 6 \
	  --max-worker-restart 0 tests/engine/test_gpu.py

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable ".[$*]"
	@touch $@

# pip arrives last, so an environment that was left half made is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  found=$$($(PYTHON) --version 2>&1) || found="not found"; \
	  echo "dpm-shrink needs Python 3.11 or later, but $(PYTHON) is $$found." >&2; \
	  echo "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
