"""Tests of many genes, as feature selection."""

from ._expression import DifferentialExpression
from ._low_counts import LowCountFilter
from ._scores import expression_scores

__all__ = ["DifferentialExpression", "LowCountFilter", "expression_scores"]
