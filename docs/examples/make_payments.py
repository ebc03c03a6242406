"""Write payments.csv: 20,000 synthetic payments, of which 80 are frauds.

Frauds have larger amounts, come more often through the app, and have ages that are more spread out
but no higher or lower. The hour has nothing to do with fraud.
"""

import numpy as np
import pandas as pd

rng, n = np.random.default_rng(1), 20_000
fraud = rng.permutation(n) < 80
pd.DataFrame(
    {
        "amount": rng.lognormal(3 + 0.5 * fraud, 1).round(2),
        "age": rng.normal(45, 7 + 4 * fraud).round(),
        "hour": rng.integers(24, size=n),
        "channel": np.where(
            rng.random(n) < 0.1 + 0.3 * fraud, "app", rng.choice(["web", "store"], n)
        ),
        "fraud": np.where(fraud, "yes", "no"),
    }
).to_csv("payments.csv", index=False)
