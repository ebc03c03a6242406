# Set-up only: make .venv from the lock file, then call snakemake or pytest.
PYTHON ?= python3
BIN := .venv/bin
QUICK := -q -n auto --maxprocesses 4 rareindep tests/statistics tests/pairwise tests/reporting tests/screening/test_blocks.py

.PHONY: demo test quick lint site floors install docs lock

demo: install
	@$(BIN)/rareindep reproduce --preset demo

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

quick: install
	$(BIN)/pytest $(QUICK)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

site: install
	$(BIN)/python docs/tools/reference.py
	$(BIN)/pytest -q -n auto --maxprocesses 4 rareindep tests/docs/test_examples.py
	rm -rf site
	$(BIN)/python docs/tools/build_site.py site

# Without the extras, which ask for newer versions, and with the newest tools for testing.
floors: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/floors
	$(BIN)/uv pip install --quiet --python .venv/floors --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python .venv/floors hypothesis pytest pytest-xdist
	.venv/floors/bin/pytest $(QUICK)

install: .venv/installed

# pip compiles no bytecode for an editable package, which costs half a second at every start where
# Python may not write its own.
.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rareindep needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q rareindep
	touch $@

# The shipped numbers, results/README.md and the page of differences, from a run at the paper's
# settings. Once p53 can be had, `make reference PRESET=` includes it.
PRESET ?= without_p53
reference docs: install
	$(BIN)/rareindep reproduce $(if $(PRESET),--preset $(PRESET)) -- all reproduction_page
	$(BIN)/python docs/tools/refresh_reference.py results

lock: install
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --extra slurm --universal \
		--python-version 3.11 --no-header --no-annotate --output-file envs/requirements.txt
