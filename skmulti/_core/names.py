"""Users' names: the columns that a parameter means, and row labels built from them."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

from .messages import label, listing, quote


def _position(factor: Any, names: Sequence[Any]) -> int | None:
    if factor in names:
        return names.index(factor)
    by_position = not any(isinstance(name, Integral) for name in names)
    if by_position and isinstance(factor, Integral) and 0 <= int(factor) < len(names):
        return int(factor)
    return None


def find_factors(spec: Any, names: Sequence[Any], parameter: str) -> list[int]:
    """Positions of the columns named by one name, "a:b", or a list of names."""
    if isinstance(spec, str):
        spec = [spec] if spec in names else spec.split(":")
    elif not isinstance(spec, Iterable) or (isinstance(spec, tuple) and spec in names):
        spec = [spec]
    positions: list[int] = []
    for factor in spec:
        position = _position(factor, names)
        if position is None:
            raise ValueError(
                f"{parameter} names {quote(factor)}, which is not a column of X. "
                f"The columns are {listing(names, 30)}."
            )
        if position in positions:
            raise ValueError(f"{parameter} names {quote(factor)} twice. Give it once.")
        positions.append(position)
    return positions


_TICK = "`"


def _has_prefix_pair(words: Iterable[str]) -> bool:
    """Whether one word begins another. If so, two neighbours in sorted order do."""
    return any(second.startswith(first) for first, second in pairwise(sorted(words)))


def _may_be_misread(texts: Collection[str], separator: str) -> bool:
    """Whether a label that joins some of these texts may split in two ways.

    It cannot if it is clear where each text ends when the label is read from the
    left, or where each begins when it is read from the right.
    """
    from_left = _has_prefix_pair(text + separator for text in texts)
    return from_left and _has_prefix_pair((separator + text)[::-1] for text in texts)


def _holds(text: str, separator: str) -> bool:
    """Whether the text holds the separator, or would form it with one beside it."""
    return separator in separator[1:] + text + separator[:-1]


def _in_ticks(text: str) -> str:
    return _TICK + text.replace(_TICK, 2 * _TICK) + _TICK


def distinct_texts(names: Iterable[Any]) -> list[str]:
    """Write distinct names, with their types where two would print alike."""
    names = list(names)
    texts = [label(name) for name in names]
    if len(set(texts)) == len(texts):
        return texts
    uses = Counter(texts)
    return [
        text if uses[text] == 1 else quote(name)
        for name, text in zip(names, texts, strict=True)
    ]


def joinable_columns(
    columns: Sequence[list[str]], separator: str, reserved: Collection[str] = ()
) -> list[list[str]]:
    """Prepare several lists of texts for labels that join them with `separator`.

    Texts stay as they are unless a label could be misread. Then those that hold the
    separator go in backticks. So does a text that is `reserved` for one of our rows.
    """
    texts = {text for column in columns for text in column}
    risky = {text for text in texts if _holds(text, separator)}
    if risky and not _may_be_misread(texts, separator):
        risky = set()
    risky |= texts.intersection(reserved)
    if not risky:
        return list(columns)
    risky |= {text for text in texts if _TICK in text}
    return [
        [_in_ticks(text) if text in risky else text for text in column]
        for column in columns
    ]


def joinable(
    names: Iterable[Any], separator: str, reserved: Collection[str] = ()
) -> list[str]:
    """Write distinct names for labels that join them with `separator`."""
    return joinable_columns([distinct_texts(names)], separator, reserved)[0]


def level_texts(levels: Any) -> list[str]:
    """Write the levels of an Index; those of a MultiIndex read "(a, x)"."""
    if levels.nlevels == 1:
        return distinct_texts(levels)
    factors = joinable_columns([distinct_texts(f) for f in levels.levels], ", ")
    columns = [
        [texts[code] for code in codes]
        for texts, codes in zip(factors, levels.codes, strict=True)
    ]
    return [f"({', '.join(row)})" for row in zip(*columns, strict=True)]


def difference_labels(
    levels: Any, group: Iterable[int], reference: Iterable[int]
) -> list[str]:
    """Label the differences between the levels at two lists of positions."""
    (texts,) = joinable_columns([level_texts(levels)], " - ")
    return [f"{texts[i]} - {texts[j]}" for i, j in zip(group, reference, strict=True)]
