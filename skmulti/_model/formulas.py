"""Read a formula as the list of terms that it stands for, evaluating nothing."""

import math
import re
from collections.abc import Sequence
from typing import Any, TypeGuard

from .._core.messages import listing, quote

MAX_DEGREE = 10
_MOST_PRODUCTS = 200_000  # that an expansion may form, before its repeats are dropped
_NAME = r"`([^`]+)`|([^\s,`()]+)"
_POLY = re.compile(rf"poly\(\s*(?:{_NAME})\s*,\s*(?:degree\s*=\s*)?([0-9]{{1,9}})\s*\)")
_COLUMN_ONE = "the column 1"  # stands in for `1`, which would merge with the intercept
WHAT_IS_ALLOWED = (
    "A formula has no response. It may hold the names of columns, in backticks if they "
    "have spaces or signs, with + * : / - ** and brackets, and poly(x, 2) for the "
    "powers of a covariate."
)


def is_formula(spec: Any, names: Sequence[Any]) -> TypeGuard[str]:
    """Whether this is text that is more than a name, or names joined by colons."""
    is_text = isinstance(spec, str) and spec not in names
    return is_text and not all(part in names for part in spec.split(":"))


def split_degree(factor: Any, names: Sequence[Any]) -> tuple[Any, int]:
    """Read "poly(x, 2)" as x and 2. Anything else is itself, of degree 1."""
    match = isinstance(factor, str) and factor not in names and _POLY.fullmatch(factor)
    if not match:
        return factor, 1
    if not 1 <= int(match[3]) <= MAX_DEGREE:
        raise ValueError(f"The degree in {factor} must be from 1 to {MAX_DEGREE}.")
    return _as_named(match[1] or match[2], names), int(match[3])


def _as_named(text: str, names: Sequence[Any]) -> Any:
    """The name that some text spells, which may be a number."""
    text = "1" if text == _COLUMN_ONE else text
    return text if text in names else next((n for n in names if str(n) == text), text)


def _n_products(node: Any) -> float:
    """A bound on the terms that a parsed formula expands to."""
    if not hasattr(node, "args"):
        return 1
    sizes, symbol = [_n_products(own) for own in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        if not hasattr(node.args[0], "args"):
            raise ValueError(
                f"{node.args[0]}{symbol}{node.args[1]} would cross a column with "
                "itself, which adds nothing"
            )
        return float(sizes[0] ** min(float(str(node.args[1])), 20))
    products = math.prod(sizes)
    return {":": products, "*": sum(sizes) + products}.get(symbol, sum(sizes))


def _parse(formula: str) -> list[Any]:
    """The terms, without the intercept."""
    from formulaic.parser import DefaultFormulaParser

    parser = DefaultFormulaParser(feature_flags=set())
    if "~" in map(str, parser.get_tokens(formula)):
        raise ValueError("it has a ~")
    if _n_products(parser.get_ast(formula)) > _MOST_PRODUCTS:
        raise ValueError("it expands to too many terms")
    parsed: Any = parser.get_terms(formula)
    terms = list(parsed.root)
    if "1" not in terms:
        raise ValueError("every model has an intercept, which cannot be taken out")
    return [term for term in terms if term != "1"]


def expand_formula(formula: str, names: Sequence[Any], parameter: str) -> list[Any]:
    """Each term as a name, or as a tuple of names. Powers stay as "poly(x, 2)"."""
    from formulaic.errors import FormulaicError

    def refusal(cause: Any) -> ValueError:
        fault = f"{parameter} is the formula {quote(formula)}, but {cause}."
        return ValueError(f"{fault} {WHAT_IS_ALLOWED}")

    def column(factor: Any) -> Any:
        kind, name = factor.eval_method.value, _as_named(factor.expr, names)
        if kind == "literal" or (kind == "python" and not _POLY.fullmatch(factor.expr)):
            raise refusal(f"{quote(factor.expr)} is not allowed")
        if (named := split_degree(name, names)[0]) not in names:
            known = listing(names, 30)
            raise refusal(f"{quote(named)} is not a column of X, which has {known}")
        return name

    try:
        parsed = _parse(formula.replace("`1`", f"`{_COLUMN_ONE}`"))
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        first_line = str(error).partition("\n")[0].rstrip(".")
        raise refusal(f"it cannot be read ({first_line})") from None
    terms = [tuple(map(column, term.factors)) for term in parsed]
    return [term[0] if len(term) == 1 else term for term in terms]
