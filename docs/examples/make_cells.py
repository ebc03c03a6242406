"""Write cells.h5ad: synthetic counts of 1,000 genes in 5,000 cells, mostly zeros.

Nearly all cells are "common". Each of three rare types has 8 times the usual count in two genes:
gene0 and gene1 in type a, gene2 and gene3 in type b, and gene4 and gene5 in type c.
"""

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

rng = np.random.default_rng(1)
kind = np.repeat(["common", "a", "b", "c"], [4895, 60, 30, 15])
means = np.tile(np.r_[np.full(6, 0.3), rng.lognormal(-3.5, 1.2, 994)], (5000, 1))
for k, name in enumerate("abc"):
    means[kind == name, 2 * k : 2 * k + 2] *= 8
anndata.settings.allow_write_nullable_strings = True
anndata.AnnData(
    sparse.csr_matrix(rng.poisson(means)),
    obs=pd.DataFrame({"type": pd.Categorical(kind)}, index=[f"cell{k}" for k in range(5000)]),
    var=pd.DataFrame(index=[f"gene{k}" for k in range(1000)]),
).write_h5ad("cells.h5ad")
