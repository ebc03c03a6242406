"""Write matched.csv: a synthetic study of 100 sets, each of one case and four controls.

The five people of a set live in one place, and places differ widely in their pollution. Within a
set, pollution and smoking raise the odds of being the case. Coffee does not; smokers drink more.
"""

import numpy as np
import pandas as pd

rng, shape = np.random.default_rng(1), (100, 5)
pollution = rng.normal(30, 8, (100, 1)) + rng.normal(0, 2, shape)
smoker = rng.random(shape) < 0.3
coffee = rng.poisson(1.5 + 2.5 * smoker)
log_odds = 0.25 * pollution + 1.6 * smoker
case = (log_odds + rng.gumbel(size=shape)).argmax(axis=1)  # each is drawn with its odds
pd.DataFrame(
    {
        "set": np.repeat([f"S{k}" for k in range(100)], 5),
        "pollution": pollution.round(1).ravel(),
        "coffee": coffee.ravel(),
        "smoker": np.where(smoker, "yes", "no").ravel(),
        "ill": (case[:, None] == np.arange(5)).astype(int).ravel(),
    }
).to_csv("matched.csv", index=False)
