"""Tests of many genes, as feature selection."""

from ._expression import DifferentialExpression
from ._scores import expression_scores

__all__ = ["DifferentialExpression", "expression_scores"]
