"""Find the columns of X that a parameter names."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from .messages import listing, quote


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
