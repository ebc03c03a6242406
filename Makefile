# Set-up only: make .venv from the lock files, then call snakemake or pytest.
PYTHON ?= python3
BIN := .venv/bin
QUICK := -q -n auto --maxprocesses 4 rareindep tests/statistics tests/pairwise tests/reporting tests/screening/test_blocks.py

# `make WHEELS=folder` installs with no network, from a folder that `make wheels` has filled.
WHEELS :=
OFFLINE := $(if $(WHEELS),--no-index --find-links "$(WHEELS)")

# A lock is complete, so pip need fetch nothing else, not even to build a package.
LOCKED := --quiet --require-hashes --no-deps --no-build-isolation --use-pep517
INSTALL = $(BIN)/python -m pip install $(LOCKED) $(OFFLINE) --no-compile --requirement

# pip would compile on one core, and the libraries' own tests too. Without bytecode, every start is
# slow where Python may not write its own. As in pip, a file that does not compile is no error.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib rareindep || true

LOCK := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate

.PHONY: demo test quick lint site floors install extras dev wheels reference docs lock

demo: install
	@$(BIN)/rareindep reproduce --preset demo

test: dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

quick: dev
	$(BIN)/pytest $(QUICK)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

site: dev
	$(BIN)/python docs/tools/reference.py
	$(BIN)/pytest -q -n auto --maxprocesses 4 rareindep tests/docs/test_examples.py
	rm -rf site
	$(BIN)/python docs/tools/build_site.py site

# Without the extras, which ask for newer versions, and with the newest tools for testing.
floors: dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/floors
	$(BIN)/uv pip install --quiet --python .venv/floors --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python .venv/floors hypothesis pytest pytest-xdist
	.venv/floors/bin/pytest $(QUICK)

# What a run needs; that and the readers of h5ad, Stata, SPSS and SAS files; those and the tools.
install: .venv/installed
extras: .venv/installed-extras
dev: .venv/installed-dev

.venv/can-build: envs/requirements-build.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rareindep needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(INSTALL) $<
	touch $@

.venv/installed: envs/requirements.txt pyproject.toml .venv/can-build
	$(INSTALL) $<
	$(BIN)/python -m pip install --quiet --no-index --no-deps --no-build-isolation --editable .
	$(COMPILE)
	touch $@

.venv/installed-%: envs/requirements-%.txt .venv/installed
	$(INSTALL) $<
	$(COMPILE)
	touch $@

# This fills the folder, so it cannot install from it.
wheels: OFFLINE :=
wheels: .venv/can-build
	$(BIN)/python -m pip download $(LOCKED) --dest "$(or $(WHEELS),wheels)" \
		--requirement envs/requirements-build.txt --requirement envs/requirements-extras.txt

# The shipped numbers, results/README.md and the page of differences, from a run at the paper's
# settings. Once p53 can be had, `make reference PRESET=` includes it.
PRESET ?= without_p53
reference docs: install
	$(BIN)/rareindep reproduce $(if $(PRESET),--preset $(PRESET)) -- all reproduction_page
	$(BIN)/python docs/tools/refresh_reference.py results

# The first lock holds everything, and the others take their versions from it.
lock: dev
	$(LOCK) pyproject.toml --extra slurm --extra dev --group build --output-file envs/requirements-dev.txt
	$(LOCK) --constraint envs/requirements-dev.txt --group build --output-file envs/requirements-build.txt
	$(LOCK) --constraint envs/requirements-dev.txt pyproject.toml --extra slurm --output-file envs/requirements.txt
	$(LOCK) --constraint envs/requirements-dev.txt pyproject.toml --extra slurm --extra anndata --extra readstat \
		--output-file envs/requirements-extras.txt
