PYTHON ?= python3
BIN := .venv/bin
# Compiling every module of every library would take longer than installing them.
# A library's newest release may have no wheel for this machine, where an older one has.
INSTALL ?= $(BIN)/python -m pip install --no-compile --prefer-binary
# These are the versions of `requires-python` in pyproject.toml. Its argument is the remedy.
CHECK_PYTHON := -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit( \
	"Tubercle needs Python 3.11 to 3.14, and this is %s. %s" % (sys.version.split()[0], sys.argv[1]))'

.PHONY: demo test quick lint bench

demo: .venv/product
	$(BIN)/tubercle demo

test: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto $(PYTEST_FLAGS)

quick: .venv/dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto -m "not slow" $(PYTEST_FLAGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev
	$(INSTALL) --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/run.py $(BENCH)

$(BIN)/python:
	@$(PYTHON) $(CHECK_PYTHON) "Name another: make $(MAKECMDGOALS) PYTHON=python3.14"
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	@$(BIN)/python $(CHECK_PYTHON) "Delete .venv, which was made with it, and try again."
	$(INSTALL) --quiet --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	@$(BIN)/python $(CHECK_PYTHON) "Delete .venv, which was made with it, and try again."
	$(INSTALL) --quiet --editable ".[dev]"
	touch $@ .venv/product
