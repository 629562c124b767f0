"""Notice the rows and columns that counting programs add to their tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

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


def stray_label_notes(samples: pd.Index | None, genes: pd.Index) -> list[str]:
    """Name the columns that are no genes, and the rows that are no samples."""
    notes = []
    totals = _TOTALS if len(genes) >= _LEAST_GENES else []
    if tallies := _among(genes, _READ_TALLIES + totals):
        notes.append(
            f"X has columns that look like tallies of reads, yet count as genes: "
            f"{listing(tallies)}. Drop them with X.drop(columns={tallies!r})."
        )
    if samples is not None and _among(samples, _OF_GENES + totals):
        strays = _among(samples, _OF_GENES + _POSITIONS + totals)
        notes.append(
            f"X has rows that look like facts about the genes, yet count as samples: "
            f"{listing(strays)}. Drop them with X.drop(index={strays!r})."
        )
    return notes


@contextmanager
def explained_by(notes: Sequence[str]) -> Iterator[None]:
    """Add some notes to the message of an error that they may explain."""
    try:
        yield
    except ValueError as error:
        if not notes:
            raise
        raise type(error)(" ".join([str(error), *notes])) from None
