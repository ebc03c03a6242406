#!/usr/bin/env bash
# Snakemake runs this once in the new environment. The workflow sets RAREINDEP_PACKAGE.
set -euo pipefail
site=$("$CONDA_PREFIX/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
ln -sfn "$RAREINDEP_PACKAGE" "$site/rareindep"
