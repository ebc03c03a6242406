"""Which rows a test compares, and how their labels may be permuted under the null hypothesis.

The paper's tests need three modules:

- `design` and `classes`: which rows are the cases, and which the controls.
- `subsampling`: BIT's random draw of the controls.
- `null`: the permutations of the labels.

`inputs` builds a design from a user's arrays, and `streaming` from a large file. The other modules
serve what the paper does not have: strata, covariates, subjects, odds ratios, a screen's check
(`shuffling`) and the Markov steps of multilevel splitting (`swaps`).

To add a kind of design, follow the example of `subjects`, or of matched sets in `covariates`:

1. Take the user's column in the public functions, and carry it in `Confounders`
   (data/confounders.py, data/files.py).
2. Give `Design` a field for it. Set that in `from_classes`, carry it along in `take`, and count it
   in `is_adjusted`, or a screen will take short cuts that ignore it. Missing values, BIT and
   several classes all choose their rows through `take`.
3. If it comes down to which rows share a stratum, build those `Strata` in `Design.fitted`, and in
   `shuffling`.
4. If labels move in another way, say so in `PermutationNull`, from which every method gets its
   permutations. The null moments must follow: those of statistics/scores.py, and the
   `probabilities` and `label_variances` of `strata`.
5. Test the null law against enumeration, as tests/statistics/test_strata.py does.
"""
