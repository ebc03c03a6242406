# Set-up only: make .venv from the lock file, then call snakemake or pytest.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test install docs lock

demo: install
	$(BIN)/snakemake --configfile workflow/presets/demo.yaml --cores all

test: install
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

install: .venv/installed

.venv/installed: envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rareindep needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

# The comparison page, from a run at the paper's settings.
docs: install
	$(BIN)/snakemake --cores all reproduction_page
	cp results/reproduction.md docs/reproduction.md
	cp results/figures/comparison.png docs/images/comparison.png

lock: install
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet pyproject.toml --extra dev --extra slurm --universal \
		--python-version 3.11 --no-header --no-annotate --output-file envs/requirements.txt
