# `make paper` reproduces the paper and `make test` runs the tests. Both set up .venv first.
PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
# Two workers fill two cores, where further threads of BLAS would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

.PHONY: paper quick test test-all test-slurm lint reference setup

paper: setup
	$(BIN)/snakemake --cores $(CORES)

quick: setup
	$(BIN)/snakemake --cores $(CORES) --configfile config/quick.yaml

test: setup
	$(PYTEST)

test-all: setup
	$(PYTEST) -m 'not slurm'

test-slurm: setup
	$(BIN)/python -m pytest -m slurm

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

reference: setup
	$(BIN)/python docs/make_reference.py

setup: .venv/installed

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bispoles needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --prefer-binary -r envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src  # as pip does for an install that is not editable
	touch $@
