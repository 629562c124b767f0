import numpy as np
import pytest

from tests.calibration import gene_designs as study
from tests.helpers import rate_tolerance


@pytest.mark.parametrize("errors", ["normal", "outliers", "spread × 2"])
@pytest.mark.parametrize("design", study.DESIGNS)
def test_levels(design, errors):
    n_genes = 20_000
    rates = study.levels(design, errors, n_genes)
    assert np.all(rates <= study.LEVELS + rate_tolerance(study.LEVELS, n_genes))
    assert rates[0] > 0.025


def test_the_default_finds_more_among_outliers_with_covariates():
    design = "20 v 15, uneven batches and age"
    found, plain = (study.true_discoveries(design, m) for m in ("auto", "moderated_t"))
    assert found >= 1.4 * plain
