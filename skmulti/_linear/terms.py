"""Model terms: reading them from parameters, naming them, and their hierarchy."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from numbers import Integral
from typing import Any

from .._core.labels import joinable
from .._core.messages import listing, quote
from .._core.params import check_integer
from .._core.typing import Term

MAX_TERMS = 5_000
MAX_MARGINS = 100_000  # terms, with all the margins that they bring

_OWN_ROWS = ("Intercept", "Residual")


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


def parse_terms(specs: Any, names: Sequence[Any]) -> list[Term]:
    """Read a list of terms, keeping its order within each order of interaction."""
    if isinstance(specs, str) or not isinstance(specs, Iterable):
        specs = [specs]
    terms = [tuple(sorted(find_factors(spec, names, "terms"))) for spec in specs]
    return sorted(dict.fromkeys(filter(None, terms)), key=len)


def model_terms(specs: Any, max_order: Any, names: Sequence[Any]) -> list[Term]:
    """The given terms, or else every term of up to `max_order` factors."""
    if max_order is not None:
        check_integer("max_order", max_order)
    if specs is not None:
        if terms := parse_terms(specs, names):
            return terms
        raise ValueError("terms is empty. Name at least one, or pass terms=None.")
    orders = range(1, min(max_order or len(names), len(names)) + 1)
    n_terms = sum(math.comb(len(names), order) for order in orders)
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"{len(names)} factors give {n_terms:,} terms, and the limit is "
            f"{MAX_TERMS:,}. Lower max_order, or list the terms."
        )
    return [t for order in orders for t in combinations(range(len(names)), order)]


def term_labels(terms: Iterable[Term], names: Sequence[Any]) -> list[str]:
    """The row label of each term."""
    texts = joinable(names, ":", _OWN_ROWS)
    return [":".join(texts[factor] for factor in term) or "Intercept" for term in terms]


def term_label(term: Term, names: Sequence[Any]) -> str:
    """The row label of one term."""
    return term_labels([term], names)[0]


def term_spec(term: Term, names: Sequence[Any]) -> Any:
    """A term as users write it: a name, or a tuple of names."""
    return names[term[0]] if len(term) == 1 else tuple(names[f] for f in term)


def contains(outer: Term, inner: Term) -> bool:
    """Whether every factor of `inner` is in `outer`."""
    return set(inner).issubset(outer)


def margins(term: Term) -> list[Term]:
    """The terms with one factor fewer."""
    return [term[:j] + term[j + 1 :] for j in range(len(term))]


def closure(terms: Iterable[Term]) -> list[Term]:
    """The terms and all that they contain, from the intercept up."""
    found: set[Term] = {()}
    pending = list(terms)
    while pending:
        if (term := pending.pop()) not in found:
            found.add(term)
            pending.extend(margins(term))
            if max(len(found), 2 ** len(term)) > MAX_MARGINS:
                raise ValueError(
                    f"With their margins, these terms number over {MAX_MARGINS:,}, "
                    "which is the limit; a term of k factors brings 2**k. List smaller "
                    "terms, or combine the factors into one column."
                )
    return sorted(found, key=lambda term: (len(term), term))


def maximal(terms: Iterable[Term]) -> list[Term]:
    """The terms that no other contains."""
    everything = closure(terms)
    inner = {margin for term in everything for margin in margins(term)}
    return [term for term in everything if term not in inner]
