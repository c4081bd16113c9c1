PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: setup demo test test-fa test-oldest test-newest lint docs pictures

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

# The quick tests go through every command and format, and so through every dependency.
QUICK := -m pytest --numprocesses auto --maxprocesses 4 -p no:cacheprovider tests/formats tests/forecasts tests/store \
	tests/released tests/cli/test_story.py tests/figures/test_report.py
TEST_TOOLS := pytest pytest-xdist hypothesis

$(VENV)-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-oldest
	$(PYTHON) tests/bounds.py > $(VENV)-oldest/bounds.txt
	$(VENV)-oldest/bin/python -m pip install --quiet --constraint $(VENV)-oldest/bounds.txt --editable '.[zarr,radar]' $(TEST_TOOLS)
	@touch $@

test-oldest: $(VENV)-oldest/.installed
	$(VENV)-oldest/bin/python $(QUICK) tests/var/observations/test_radar.py

$(VENV)-newest/.installed: pyproject.toml
	.ci/newest-python $(VENV)-newest --editable '.[zarr]' $(TEST_TOOLS)
	@touch $@

test-newest: $(VENV)-newest/.installed
	$(VENV)-newest/bin/python $(QUICK)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
