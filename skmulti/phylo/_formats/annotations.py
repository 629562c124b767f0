"""The keys and values in a node's comments, as BEAST, MrBayes and NHX write them.

A tree holds the comments as text, since most are never looked at.
"""

import re
from collections.abc import Iterable
from typing import Any

_COMMENT = re.compile(r"\[&([^\[\]]*+)\]")
_VALUE = r'"[^"]*+"|\{(?>(?:[^{}]|\{[^{}]*+\})*)\}|[^,]*+'
_PAIR = re.compile(rf'(?:^|,)\s*+([^=,{{}}"]++)=\s*+({_VALUE})')
_NHX = "&NHX:"
_WHOLE = re.compile(r"[+-]?(?:0|[1-9]\d{0,17})")
_FRACTION = re.compile(r"[+-]?(?:\d++\.\d*+|\.\d++|\d++(?=[eE]))(?:[eE][+-]?\d++)?")

# The keys that describe the edge above a node, and those that rest on any length.
OF_EDGES = re.compile(r"^length|(?<![a-z])rate|Rate|[bB]rlen|^dm[tv]")
OF_TIME = re.compile(rf"{OF_EDGES.pattern}|^(?:CA)?height|^age(?![a-z])|^95%")


def _pairs(comments: str) -> dict[str, str]:
    """Each key with its value as it is written."""
    pairs: dict[str, str] = {}
    for body in _COMMENT.findall(comments):
        if body.startswith(_NHX):
            parts = (part.partition("=") for part in body.removeprefix(_NHX).split(":"))
            pairs |= {
                key: f'"{text}"' if "," in text else text for key, _, text in parts
            }
        else:
            pairs |= {key.strip(): text.strip() for key, text in _PAIR.findall(body)}
    return pairs


def _value(text: str) -> Any:
    if text.startswith("{") and "{" not in text[1:]:
        return tuple(_value(part.strip()) for part in text.strip("{}").split(","))
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _FRACTION.fullmatch(text) else text.strip('"')


def values_of(comments: str) -> dict[str, Any]:
    """Each key with its number, its text or a tuple of those."""
    return {key: _value(text) for key, text in _pairs(comments).items()}


def rewritten(comments: str, dropped: re.Pattern[str] | None = None) -> str:
    """One comment in BEAST's notation, perhaps without some keys; or nothing."""
    pairs = _pairs(comments).items()
    kept = [
        f"{key}={text}" for key, text in pairs if not (dropped and dropped.search(key))
    ]
    return f"[&{','.join(kept)}]" if kept else ""


def without(
    comments: list[str] | None, keys: re.Pattern[str], nodes: Iterable[int]
) -> list[str] | None:
    """The comments of a tree, without some keys at some nodes."""
    if comments is None:
        return None
    comments = comments.copy()
    for node in nodes:
        comments[node] = rewritten(comments[node], keys)
    return comments
