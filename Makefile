PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: setup demo test test-fa lint docs pictures

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bstats needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@

demo: setup
	$(BIN)/bstats run storm -o bstats-demo

docs: setup
	$(BIN)/mkdocs build --strict
	@echo "Open site/index.html"

pictures: setup
	$(BIN)/python -m docs.tools.pictures

test: setup
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4

# epygram pins ecCodes and netCDF4, so FA files are tested in an environment of their own.
$(VENV)-fa/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-fa
	$(VENV)-fa/bin/python -m pip install --quiet --editable '.[fa]' pytest hypothesis
	@touch $@

test-fa: $(VENV)-fa/.installed
	$(VENV)-fa/bin/python -c 'import epygram'
	$(VENV)-fa/bin/python -m pytest tests/formats/fa

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
