"""The names under which programs that count reads by gene list the reads that fit no gene.

Files and frames both have them, so this lies below the code for either.
"""

from collections.abc import Hashable, Iterable

_OLD_HTSEQ = {"no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"}
_HTSEQ = {f"__{name}" for name in _OLD_HTSEQ}
_HTSEQ_THROUGH_R = {f"X{name}" for name in _HTSEQ}  # R lets no name start with an underscore.
_STAR = {"N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"}
_NAMES = _OLD_HTSEQ | _HTSEQ | _HTSEQ_THROUGH_R | _STAR


def unassigned_reads(names: Iterable[Hashable]) -> list[str]:
    """Pick out HTSeq's and STAR's tallies of unassigned reads, such as "__no_feature"."""
    tallies = sorted(_NAMES.intersection(names))
    # A plain word may name anything, unless several such stand together.
    return [] if len(tallies) == 1 and tallies[0] in _OLD_HTSEQ else tallies
