PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

FLOORS ?= build/floors

.PHONY: demo pictures test lint floors

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/mcpde solve examples/cooled-vane.toml --plot build/demo.png
	$(BIN)/mcpde solve examples/bracket-field.toml --plot build/field.png
	@echo "The pictures are build/demo.png and build/field.png"

pictures: $(VENV)/installed
	$(BIN)/python examples/redraw.py

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The lowest versions that pyproject.toml allows, with a compile cache of their own.
floors: $(FLOORS)/installed
	MCPDE_CACHE=$(abspath $(FLOORS))/cache $(FLOORS)/bin/python -m pytest -q tests/packaging/test_smoke.py tests/geometry

$(FLOORS)/installed: pyproject.toml tests/packaging/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(PYTHON) tests/packaging/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --constraint $(FLOORS)/floors.txt --editable '.[dask,step]' pytest hypothesis
	touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcpde needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q mcpde plugins
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q mcpde plugins
	touch $@ $(VENV)/installed
