"""Tests of the terms of factorial designs, of their assumptions, and their power."""

from ._anova import Anova
from ._assumptions import fmin_test, levene_test
from ._glm_anova import GLMAnova
from ._mixed_anova import MixedAnova
from ._mml_anova import MMLAnova
from ._ordinal_anova import OrdinalAnova
from ._pb_anova import PBAnova
from ._power import anova_power, anova_sample_size
from ._rank_tests import anderson_ksample_test, dunn_test, friedman_test, kruskal_test
from ._residual_tests import breusch_pagan_test, residual_normality_test
from ._result import GroupTestResult
from ._simulated_power import simulate_power

__all__ = [
    "Anova",
    "GLMAnova",
    "GroupTestResult",
    "MMLAnova",
    "MixedAnova",
    "OrdinalAnova",
    "PBAnova",
    "anderson_ksample_test",
    "anova_power",
    "anova_sample_size",
    "breusch_pagan_test",
    "dunn_test",
    "fmin_test",
    "friedman_test",
    "kruskal_test",
    "levene_test",
    "residual_normality_test",
    "simulate_power",
]
