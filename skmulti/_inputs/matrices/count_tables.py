"""Refuse the rows and columns that counting programs add to their tables."""

import pandas as pd

from ..._core.messages import listing

_HTSEQ = ["no_feature", "ambiguous", "too_low_aQual", "not_aligned"]
_HTSEQ += ["alignment_not_unique"]
_STAR = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]
_TOTALS = ["Total", "total", "TOTAL", "Sum", "sum"]
_READ_TALLIES = [*_HTSEQ, *(f"__{name}" for name in _HTSEQ), *_STAR]

# These come from featureCounts, Salmon, kallisto, RSEM and joins with an annotation.
_OF_GENES = ["Chr", "Strand", "Length", "length", "gene_length", "width"]
_OF_GENES += ["EffectiveLength", "effective_length", "eff_length"]
_OF_GENES += ["Geneid", "gene_id", "gene_name", "gene_type", "gene_biotype"]
_OF_GENES += ["symbol", "Symbol", "transcript_id(s)", "chr", "strand"]
_POSITIONS = ["Start", "End", "start", "end"]  # on their own, these may name samples

_LEAST_GENES = 50  # with fewer columns, a total may be a measurement of its own


def _among(labels: pd.Index, names: list[str]) -> list[str]:
    if not pd.api.types.is_string_dtype(labels.dtype):
        return []
    labels = labels.to_flat_index()
    return list(labels[labels.isin(names)])


def check_stray_labels(samples: pd.Index | None, genes: pd.Index) -> None:
    """Refuse columns that are no genes, and rows that are no samples."""
    problems = []
    totals = _TOTALS if len(genes) >= _LEAST_GENES else []
    if tallies := _among(genes, _READ_TALLIES + totals):
        problems.append(
            f"X has columns that look like tallies of reads: {listing(tallies)}. Drop "
            f"them with X.drop(columns={tallies!r}), or rename any that is a gene."
        )
    if samples is not None and _among(samples, _OF_GENES + totals):
        strays = _among(samples, _OF_GENES + _POSITIONS + totals)
        problems.append(
            f"X has rows that look like facts about the genes: {listing(strays)}. Drop "
            f"them with X.drop(index={strays!r}), or rename any that is a sample."
        )
    if problems:
        raise ValueError(" ".join(problems))
