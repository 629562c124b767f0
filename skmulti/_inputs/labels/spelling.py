"""Recognise text that reads the same, however it was typed or stored."""

import unicodedata

import numpy as np
import pandas as pd

from ..._core.typing import Ints

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_INVISIBLE = dict.fromkeys([0xAD, 0x200B, 0x2060, 0xFEFF])
_MICRO_SIGN = {0xB5: 0x3BC}
_SAME_LETTERS = _FULL_WIDTH | _INVISIBLE | _MICRO_SIGN


def reading(text: str) -> str:
    """One spelling for all the texts that a reader could not tell apart."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_SAME_LETTERS))
    return " ".join(text.split())


def _readings(labels: pd.Index) -> list[object]:
    return [reading(x) if isinstance(x, str) else x for x in labels.tolist()]


def merge_spellings(labels: pd.Index) -> tuple[Ints, list[object]] | None:
    """Each label's new position, and the distinct labels without outer spaces.

    Returns None if that would change nothing.
    """
    if not pd.api.types.is_string_dtype(labels.dtype):
        return None
    given, readings = labels.tolist(), _readings(labels)
    if readings == given:
        return None
    spelled: dict[object, object] = {}
    for label, key in zip(given, readings, strict=True):
        trimmed = label.strip() if isinstance(label, str) else label
        if key not in spelled or trimmed == key:
            spelled[key] = trimmed
    position = {key: place for place, key in enumerate(spelled)}
    return np.array([position[key] for key in readings]), list(spelled.values())


def locate_spelled(levels: pd.Index, labels: pd.Index) -> Ints:
    """The position of a level that reads the same as each label, or -1."""
    position = {key: place for place, key in enumerate(_readings(levels))}
    return np.array([position.get(key, -1) for key in _readings(labels)], dtype=np.intp)
