"""Tests of the terms of factorial designs."""

from ._pb_anova import PBAnova

__all__ = ["PBAnova"]
