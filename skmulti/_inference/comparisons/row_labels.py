"""Labels for the rows of a comparison that can be read without the table's heading."""

import pandas as pd

from ..._core.labels import difference_labels, distinct_texts, level_texts
from ..._core.messages import label
from ..._model.data.cells import Cells
from .family import Family


def _shown(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else label(value)


def _named(levels: pd.Index) -> pd.Index:
    """Put its factor's name before each level that is a bare number."""

    def of_factor(own: pd.Index) -> pd.Index:
        texts = distinct_texts(own)
        if not all(
            text.lstrip("-").replace(".", "").isdigit() or text in ("True", "False")
            for text in texts
        ):
            return own
        return pd.Index([f"{own.name} {text}" for text in texts])

    if levels.nlevels == 1:
        return of_factor(levels)
    return levels.set_levels([of_factor(own) for own in levels.levels])


def row_labels(cells: Cells, family: Family, kind: str) -> list[str]:
    """Such as "dose 2: VC - OJ"."""
    contrasts, levels = family.contrasts, _named(family.levels)
    names = contrasts.names
    if kind == "best":
        names = [f"{text} - best of the rest" for text in level_texts(levels)]
    elif kind == "means":
        names = level_texts(levels)
    elif kind == "polynomial":
        names = [f"{name} trend in {family.levels.name}" for name in names]
    elif kind == "interaction":
        names = [f"{' × '.join(map(str, levels.names))} {name}" for name in names]
    elif kind != "custom" and not levels.equals(family.levels):
        names = difference_labels(
            levels, contrasts.group.tolist(), contrasts.reference.tolist()
        )
    strata = [
        [f"{own.name} {_shown(value)}" for value in own]
        for own in family.stratum_labels(cells, 1)
    ]
    if not strata:
        return list(names)
    return [
        f"{', '.join(parts)}: {name}"
        for parts in zip(*strata, strict=True)
        for name in names
    ]
