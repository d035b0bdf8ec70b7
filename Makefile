PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs results

demo: $(VENV)/.examples
	@$(BIN)/python examples/hiv_incentives.py

test: $(VENV)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails the build, and a broken link is one.
docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning -d build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# Rewrite the printed results and the pictures in the README and the manual.
results: $(VENV)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.pages

$(BIN)/python:
	@$(PYTHON) -m venv $(VENV)

# One stamp for each extra, so that the demo does not wait for the test tools.
$(VENV)/.examples $(VENV)/.dev $(VENV)/.docs: $(VENV)/.%: setup.cfg | $(BIN)/python
	@echo "Installing the $* extra into $(VENV)" >&2
	@$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
