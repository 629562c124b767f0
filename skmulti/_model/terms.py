"""Model terms: reading them from parameters, naming them, and their hierarchy."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, combinations, cycle, repeat
from typing import Any

from .._core.messages import listing, quote
from .._core.names import find_factors, joinable
from .._core.params import check_integer
from .._core.typing import Term
from .formulas import WHAT_IS_ALLOWED, expand_formula, is_formula, split_degree

DEFAULT_ORDER = 4
MAX_TERMS = 5_000
MAX_MARGINS = 100_000  # terms, with all the margins that they bring

LACK_OF_FIT = "Lack of fit"
_OWN_ROWS = ("Intercept", "Residual", LACK_OF_FIT)


def read_terms(specs: Any, names: Sequence[Any]) -> tuple[list[Term], dict[int, int]]:
    """The terms of a list or a formula, and the degree of each column in them."""
    if is_formula(specs, names):
        specs = expand_formula(specs, names, "terms")
    elif isinstance(specs, str) or not isinstance(specs, Iterable):
        specs = [specs]
    terms, degrees = [], dict[int, int]()
    for spec in specs:
        is_several = isinstance(spec, list | tuple) and spec not in names
        parts = [split_degree(own, names) for own in (spec if is_several else [spec])]
        named = [name for name, _ in parts]
        positions = find_factors(named if is_several else named[0], names, "terms")
        for position, (_, degree) in zip(positions, cycle(parts)):
            if degrees.setdefault(position, degree) != degree:
                raise ValueError(
                    f"terms gives {quote(names[position])} two different degrees. "
                    "Write it the same way in every term; poly has the lower powers."
                )
        terms.append(tuple(sorted(positions)))
    return terms, degrees


def parse_terms(
    specs: Any,
    names: Sequence[Any],
    covariates: Sequence[int] = (),
    degrees: Mapping[int, int] | None = None,
) -> list[Term]:
    """Read some terms, keeping their order within each order of interaction.

    `degrees` has those of the covariates whose powers are among the columns.
    """
    terms, stated = read_terms(specs, names)
    for position, degree in stated.items():
        if degree != (known := (degrees or {}).get(position, 1)):
            raise ValueError(
                f"terms gives {quote(names[position])} the degree {degree}, but here "
                f"it has the degree {known}. Only a model's covariates have powers."
            )
    for term in terms:
        if len(crossed := [names[f] for f in term if f in covariates]) > 1:
            raise ValueError(
                f"terms crosses the covariates {listing(crossed)} with each other. Add "
                "their product to X as a further covariate instead."
            )
    return sorted(dict.fromkeys(filter(None, terms)), key=len)


def count_terms(n_factors: int, max_order: int) -> int:
    """The number of terms of up to `max_order` factors."""
    return sum(math.comb(n_factors, order) for order in range(1, max_order + 1))


def crossed_terms(factors: list[int], max_order: int | None) -> list[Term]:
    """Every term of up to `max_order` of the factors."""
    highest = min(max_order or len(factors), len(factors))
    orders = range(1, highest + 1)
    if (n_terms := count_terms(len(factors), highest)) > MAX_TERMS:
        raise ValueError(
            f"{len(factors)} factors give {n_terms:,} terms, and the limit is "
            f"{MAX_TERMS:,}. Lower max_order, or list the terms."
        )
    return [term for order in orders for term in combinations(factors, order)]


def model_terms(
    specs: Any,
    max_order: Any,
    names: Sequence[Any],
    covariates: Sequence[int] = (),
    set_aside: Sequence[int] = (),
    degrees: Mapping[int, int] | None = None,
) -> list[Term]:
    """The given terms, or else every term of up to `max_order` factors.

    Each covariate that is not listed as a term of its own comes first.
    """
    if max_order is not None:
        check_integer("max_order", max_order)
    if specs is None:
        factors = [j for j in range(len(names)) if j not in (*covariates, *set_aside)]
        terms = crossed_terms(factors, max_order)
    elif not (terms := parse_terms(specs, names, covariates, degrees)):
        syntax = f" {WHAT_IS_ALLOWED}" if isinstance(specs, str) else ""
        raise ValueError(
            f"terms is empty. Name at least one, or pass terms=None.{syntax}"
        )
    return [(k,) for k in covariates if (k,) not in terms] + terms


def term_labels(terms: Iterable[Term], names: Sequence[Any]) -> list[str]:
    """The row label of each term."""
    texts = joinable(names, ":", _OWN_ROWS)
    return [":".join(texts[factor] for factor in term) or "Intercept" for term in terms]


def model_label(terms: Iterable[Term], names: Sequence[Any]) -> str:
    """The terms of a model, with plus signs between them."""
    return " + ".join(term_labels(terms, names))


def term_specs(terms: Iterable[Term], names: Sequence[Any]) -> list[Any]:
    """Terms as users write them: each a name, or a tuple of names."""
    named = [tuple(names[factor] for factor in term) for term in terms]
    return [term[0] if len(term) == 1 else term for term in named]


def contains(outer: Term, inner: Term) -> bool:
    """Whether every factor of `inner` is in `outer`."""
    return set(inner).issubset(outer)


def margins(term: Term) -> list[Term]:
    """The terms with one factor fewer."""
    return [term[:j] + term[j + 1 :] for j in range(len(term))]


def _check_margins(n_terms: int) -> None:
    if n_terms > MAX_MARGINS:
        raise ValueError(
            f"With their margins, these terms number over {MAX_MARGINS:,}, which is "
            "the limit; a term of k factors brings 2**k. List smaller terms, or "
            "combine the factors into one column."
        )


def closure(terms: Iterable[Term]) -> list[Term]:
    """The terms and all that they contain, from the intercept up."""
    terms = [(), *terms]
    highest = max(map(len, terms))
    _check_margins(2**highest)
    by_order: list[set[Term]] = [set() for _ in range(highest + 1)]
    for term in terms:
        by_order[len(term)].add(term)
    for order in range(highest, 0, -1):
        lower = map(combinations, by_order[order], repeat(order - 1))
        by_order[order - 1].update(chain.from_iterable(lower))
        _check_margins(sum(map(len, by_order)))
    return [term for same_order in by_order for term in sorted(same_order)]


def maximal(terms: Iterable[Term]) -> list[Term]:
    """The terms that no other contains."""
    everything = closure(terms)
    inner = {margin for term in everything for margin in margins(term)}
    return [term for term in everything if term not in inner]


def between_part(term: Term, within: Sequence[int]) -> Term:
    """A term without its within factors."""
    return tuple(factor for factor in term if factor not in within)


def within_part(term: Term, within: Sequence[int]) -> Term:
    """A term's within factors."""
    return tuple(factor for factor in term if factor in within)


def between_terms(terms: Iterable[Term], within: Sequence[int]) -> list[Term]:
    """The distinct terms that remain without the within factors."""
    parts = (between_part(term, within) for term in terms)
    return list(dict.fromkeys(filter(None, parts)))


def with_strata_margins(terms: list[Term], within: Sequence[int]) -> list[Term]:
    """Add each margin of the terms that belongs to another error stratum."""
    margins = []
    for term in terms:
        for effect in closure([within_part(term, within)]):
            margins += [effect, tuple(sorted(between_part(term, within) + effect))]
    # What the user listed keeps its order, which matters to sums of Type I.
    return sorted(dict.fromkeys(filter(None, terms + margins)), key=len)
