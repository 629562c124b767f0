"""Tests of many genes, as feature selection."""

from ._expression import DifferentialExpression, expression_scores

__all__ = ["DifferentialExpression", "expression_scores"]
