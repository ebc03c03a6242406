"""Random labels for a screen's `check`, under which the null hypothesis holds for every feature.

The check repeats the screen with these labels, where small p-values should be no more common than
chance allows. The labels lose their tie to the features, but keep that to the confounders: they
move only within strata, and a subject's labels move together.

With covariates, those strata come from a richer model than the test's, which has the terms that
the lack-of-fit test finds missing. Labels drawn from the test's own model could never reveal that
this model is wrong.
"""

from contextlib import suppress

import numpy as np

from rareindep.base.arrays import Floats, Indices
from rareindep.data.confounders import crossed
from rareindep.design.classes import Classes
from rareindep.design.covariates import PropensityModel
from rareindep.design.null import PermutationNull
from rareindep.design.strata import Strata
from rareindep.design.subjects import label_lenders
from rareindep.design.terms import ModelTerms
from rareindep.errors import DesignError

# In matched sets, the labels of several classes get so many chances to swap. It is a choice.
_SWAP_ROUNDS = 200


def shuffle_class_rows(
    classes: Classes,
    strata: Strata,
    terms: ModelTerms | None,
    subjects: Indices | None,
    is_clustered: bool,
    rng: np.random.Generator,
) -> tuple[Indices, ...]:
    """Shuffle the labels within strata, and return the new sorted rows of each rare class.

    The arguments are those of a `Design` whose covariates, if any, have become `terms`. In matched
    sets the labels follow the fitted odds. A subject's labels then move together only if it has one
    label and one set.
    """
    # Step 1: with covariates, each rare class gets the strata of its own augmented model.
    stratifications = [strata]
    if terms:
        stratifications = [
            PropensityModel(terms, strata, classes, subjects, k).augmented_strata()
            for k in range(len(classes.rows))
        ]

    # Step 2: two rows may trade labels only if they share a stratum in all of these.
    stratum_of_row = np.zeros(classes.n, np.intp)
    for stratification in stratifications:
        stratum_of_row = crossed(stratum_of_row, stratification.of_row)

    # Step 3: move the labels.
    has_odds = any(stratification.log_odds is not None for stratification in stratifications)
    if subjects is not None and is_clustered:
        if not (terms and has_odds):
            return _shuffle_subjects(classes, subjects, stratum_of_row, rng)
        if _are_matched_whole(subjects, classes, strata):
            # If the subjects are too few for a model of their own, the rows' model must serve.
            with suppress(DesignError):
                return _shuffle_matched_subjects(classes, strata, terms, subjects, rng)

    if not has_odds:
        return _shuffle_rows(classes, stratum_of_row, rng)
    if len(stratifications) == 1:
        return _draw_cases_by_odds(classes, matched_sets=stratifications[0], rng=rng)

    # Each class has its log odds against the controls, whose own are 0.
    log_odds = np.zeros((1 + len(classes.rows), classes.n))
    for code, stratification in enumerate(stratifications, start=1):
        if stratification.log_odds is not None:
            log_odds[code] = stratification.log_odds
    return _swap_labels_by_odds(classes, stratum_of_row, log_odds, rng)


def _shuffle_rows(
    classes: Classes, stratum_of_row: Indices, rng: np.random.Generator
) -> tuple[Indices, ...]:
    """Permute the labels uniformly within each stratum, and return each rare class's new rows."""
    # Sorting by independent keys gives a uniform order, whatever their continuous distribution.
    random_keys = -rng.gumbel(size=classes.n)

    # Both orders go stratum by stratum, so pairing them off keeps each label in its stratum.
    cases_first = np.lexsort((classes.is_control, stratum_of_row))
    random_order = np.lexsort((random_keys, stratum_of_row))
    destination = np.empty(classes.n, np.intp)
    destination[cases_first] = random_order

    return tuple(np.sort(destination[rows]) for rows in classes.rows)


def _shuffle_subjects(
    classes: Classes, subjects: Indices, stratum_of_row: Indices, rng: np.random.Generator
) -> tuple[Indices, ...]:
    """Let the subjects of a stratum trade all their labels, and return each rare class's new rows.

    A subject counts as lying in the stratum of its first row. Subjects may differ in their numbers
    of rows, so the sizes of the classes may change.
    """
    # Row i gets the label of row label_source[i].
    label_source = label_lenders(subjects, stratum_of_row, rng)
    return tuple(np.flatnonzero(np.isin(label_source, rows)) for rows in classes.rows)


def _draw_cases_by_odds(
    classes: Classes, matched_sets: Strata, rng: np.random.Generator
) -> tuple[Indices, ...]:
    """Draw new rows for the one rare class, in matched sets whose rows have unequal fitted odds."""
    draw_permutations = PermutationNull(matched_sets, classes.sizes).sampler(rng)
    (case_rows,) = draw_permutations(1)
    return (np.sort(case_rows),)


def _swap_labels_by_odds(
    classes: Classes, stratum_of_row: Indices, log_odds: Floats, rng: np.random.Generator
) -> tuple[Indices, ...]:
    """Draw new rows for several rare classes in matched sets, by a Markov chain of swaps.

    `log_odds` has the shape (1 + n_classes, n), with the controls first. Within a set, a labelling
    has a probability proportional to the product of each row's odds of its label. The chain starts
    from a uniform shuffle, so it keeps nothing of the true labels.
    """
    codes = _class_codes(_shuffle_rows(classes, stratum_of_row, rng), classes.n)

    for round_number in range(_SWAP_ROUNDS):
        # Neighbours in a random order are paired. Every other round shifts the pairs by one, or a
        # set of two rows might never be a pair.
        order = np.argsort(stratum_of_row + rng.random(classes.n) / 2)
        shift = round_number % 2
        first = order[shift:-1:2]
        second = order[shift + 1 :: 2]

        # By Barker's rule, a swap has the probability expit(its gain in log probability).
        gain = log_odds[codes[second], first] + log_odds[codes[first], second]
        gain -= log_odds[codes[first], first] + log_odds[codes[second], second]
        is_swapped = rng.logistic(size=len(gain)) < gain
        is_swapped &= stratum_of_row[first] == stratum_of_row[second]

        swapped = codes.copy()
        swapped[first[is_swapped]] = codes[second[is_swapped]]
        swapped[second[is_swapped]] = codes[first[is_swapped]]
        codes = swapped

    return tuple(np.flatnonzero(codes == code) for code in range(1, len(log_odds)))


def _class_codes(class_rows: tuple[Indices, ...], n: int) -> Indices:
    """Give each of n rows the number of its rare class, from 1, or 0 if it is a control."""
    codes = np.zeros(n, np.intp)
    for code, rows in enumerate(class_rows, start=1):
        codes[rows] = code
    return codes


def _are_matched_whole(subjects: Indices, classes: Classes, strata: Strata) -> bool:
    """Tell whether every subject has one label and lies in one set."""
    label_and_set = crossed(_class_codes(classes.rows, classes.n), strata.of_row)
    return len(np.unique(crossed(label_and_set, subjects))) == len(np.unique(subjects))


def _shuffle_matched_subjects(
    classes: Classes, strata: Strata, terms: ModelTerms, subjects: Indices, rng: np.random.Generator
) -> tuple[Indices, ...]:
    """Shuffle the labels of subjects that are matched whole, by a model of their first rows."""
    first_rows = np.sort(np.unique(subjects, return_index=True)[1])
    subject_classes = classes.among(first_rows)
    shuffled = shuffle_class_rows(
        classes=subject_classes,
        strata=strata.take(first_rows, subject_classes.case_rows),
        terms=terms.among(first_rows),
        subjects=None,
        is_clustered=False,
        rng=rng,
    )

    # The classes may be in another order of size by subjects than by rows.
    rows_by_label = {
        label: np.flatnonzero(np.isin(subjects, subjects[first_rows[places]]))
        for label, places in zip(subject_classes.labels, shuffled, strict=True)
    }
    return tuple(rows_by_label[label] for label in classes.labels)
