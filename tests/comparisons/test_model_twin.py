"""Comparisons from a fitted model, against a dense twin on random designs."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

from skmulti import MeanComparisons, PBContrasts
from tests.comparisons.dense import Dense, Layout, random_rows
from tests.helpers import assert_rate, quietly, slow

TWO, THREE = {"A": 4, "B": 3}, {"A": 3, "B": 4, "C": 2}
LAYOUTS = {
    "blocks": Layout({"A": 4, "B": 5}, ["A", "B"], {}, lost_share=0.3),
    "crossed": Layout(TWO, ["A", "B", "AB"], {}),
    "one interaction": Layout(THREE, ["A", "B", "C", "BC"], {}, lost_share=0.4),
    "two at a time": Layout(THREE, ["A", "B", "C", "AB", "AC", "BC"], {}),
    "common slopes": Layout(TWO, ["x", "z", "A", "B", "AB"], {}, lost_share=0.1),
    "additive slope": Layout(TWO, ["x", "A", "B"], {}),
    "separate slopes": Layout(TWO, ["x", "z", "A", "B", "Ax"], {}),
    "slope by cell": Layout(TWO, ["x", "A", "B", "AB", "ABx"], {}, lost_share=0),
    "nested labels": Layout(TWO, ["A", "B"], {"B": "A"}, "B"),
    "nested terms": Layout(TWO, ["x", "A", "AB"], {"B": "A"}),
    "nested and crossed": Layout(THREE, ["x", "A", "B", "C", "AC"], {"B": "A"}, "B"),
    "nested twice": Layout(THREE, ["A", "B", "C"], {"B": "A", "C": "AB"}, "BC"),
    "nested both ways": Layout(THREE, ["A", "B", "BC"], {"B": "A", "C": "AB"}, "B"),
    "nested in two": Layout(THREE, ["A", "B", "AB", "ABC"], {"C": "AB"}),
}
QUESTIONS = [("A", ""), ("A", "B"), ("B", "A"), ("AB", "")]


class Case:
    """One design and question, put to both the estimator and the twin."""

    def __init__(self, layout, rows, factors, by="", weights="equal"):
        self.twin = twin = Dense(rows, layout)
        self.X, self.y = rows[twin.factors + twin.covariates], rows["y"]
        self.options = {
            "factors": list(factors),
            "by": list(by) or None,
            "weights": weights,
            "terms": [tuple(term) for term in layout.terms],
            "covariates": twin.covariates or None,
        }
        self.levels = sorted(set(map(tuple, rows[list(factors)].to_numpy())))
        self.strata = sorted(set(map(tuple, rows[list(by)].to_numpy())))
        self.means = [
            twin.mean(dict(zip(by + factors, stratum + level, strict=True)), weights)
            for stratum in self.strata
            for level in self.levels
        ]
        self.identity = np.eye(len(self.levels))
        self.pairs = [b - a for a, b in combinations(self.identity, 2)]

    def fit(self, estimator=MeanComparisons, **options):
        if estimator is MeanComparisons:
            options.setdefault("pooled", True)
        with quietly():
            return estimator(**self.options | options).fit(self.X, self.y)

    def weights(self, contrasts):
        matrix = np.kron(np.eye(len(self.strata)), contrasts)
        return np.array([self.twin.row_weights(self.means, row) for row in matrix])

    def check(self, table, contrasts, pooled=True):
        weights = self.weights(contrasts)
        std_error, df = self.twin.spread(weights, pooled)
        estimate = table["estimate" if "estimate" in table else "mean"]
        assert_allclose(estimate, weights @ self.twin.y, atol=1e-8)
        assert_allclose(table["std_error"], std_error, atol=1e-8)
        if "df" in table:
            assert_allclose(table["df"], df)

    def check_joint_tests(self, matrix, **options):
        weights = self.weights(matrix)
        tested = np.abs(weights).sum(axis=1) > 0
        if not tested.any():
            return
        weights, twin = weights[tested], self.twin
        basis = linalg.orth(weights.T, rcond=1e-9)
        rank = basis.shape[1]
        f = np.sum((twin.y @ basis) ** 2) / rank / twin.pooled_var
        t = np.abs(weights @ twin.y) / twin.spread(weights, True)[0]
        expected = {
            "scheffe": stats.f.sf(t**2 / rank, rank, twin.df),
            "lsd": np.maximum(2 * stats.t.sf(t, twin.df), stats.f.sf(f, rank, twin.df)),
        }
        for method, pvalue in expected.items():
            table = self.fit(method=method, **options).table_
            assert_array_equal(table["pvalue"].notna(), tested)
            assert_allclose(table["pvalue"][tested], pvalue, rtol=1e-6)


def check_letters(model, n_levels):
    """Two groups share a letter just when they were tested and found alike."""
    pvalues = iter(model.table_["pvalue"])
    for letters in model.letters_.to_numpy().reshape(-1, n_levels):
        for first, second in combinations(letters, 2):
            assert bool(set(first) & set(second)) == (next(pvalues) > model.alpha)


@pytest.mark.parametrize("turn", [0, slow(1)])
@pytest.mark.parametrize("name", LAYOUTS)
def test_means_contrasts_and_joint_tests(name, turn):
    """The two kinds of weights take turns among the questions and the layouts."""
    layout = LAYOUTS[name]
    turn += list(LAYOUTS).index(name)
    for seed, (factors, by) in enumerate(QUESTIONS):
        weights = ["equal", "proportional"][(seed + turn) % 2]
        case = Case(layout, random_rows(layout, seed), factors, by, weights)
        for pooled in (True, False):
            model = case.fit(method="none", pooled=pooled)
            case.check(model.means_, case.identity, pooled)
            case.check(model.table_, case.pairs, pooled)
            check_letters(model, len(case.levels))
        case.check_joint_tests(case.pairs)

        matrix = np.zeros((3, len(case.levels)))
        matrix[:, :3] = [[1, -2, 1], [0.5, 0.5, 0], [3, -3, 0]]
        keys = [level if len(level) > 1 else level[0] for level in case.levels]
        custom = {i: dict(zip(keys, row, strict=True)) for i, row in enumerate(matrix)}
        case.check(case.fit(contrasts=custom).table_, matrix)
        case.check_joint_tests(matrix, contrasts=custom)


@pytest.mark.parametrize("weights", ["equal", "proportional"])
@pytest.mark.parametrize("factor", "ABC")
def test_a_nested_layout_needs_no_terms(factor, weights):
    layout = LAYOUTS["nested twice"]
    case = Case(layout, random_rows(layout, 0), factor, "", weights)
    model = case.fit(terms=None, method="none")
    assert model.table_["pvalue"].notna().all()
    case.check(model.means_, case.identity)
    case.check(model.table_, case.pairs)


def test_contrasts_can_be_estimable_when_their_means_are_not():
    layout = Layout({"A": 4, "B": 4}, ["A", "B"], {}, lost_share=0)
    rows = random_rows(layout, 0)
    disconnected = rows[(rows["A"] < "a2") == (rows["B"] < "b2")]
    case = Case(layout, disconnected, "A")
    model = case.fit()
    assert model.means_["mean"].isna().all()
    assert list(model.table_.dropna().index) == ["a1 - a0", "a3 - a2"]
    case.check(model.table_, case.pairs)
    case.check_joint_tests(case.pairs)
    check_letters(model, 4)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize(
    ("name", "by"), [("additive slope", ""), ("common slopes", "B"), ("blocks", "")]
)
def test_bootstrap_against_simulated_rows(name, by, alternative):
    n_draws, layout = 40_000, LAYOUTS[name]
    case = Case(layout, random_rows(layout, 1, sizes=(5, 9)), "A", by)
    weights = case.weights(case.pairs)
    tested = ~np.isnan(weights[:, 0])
    weights, twin = weights[tested], case.twin
    orient = np.abs if alternative == "two-sided" else np.negative
    observed = orient(weights @ twin.y / twin.spread(weights, False)[0])
    draws = orient(twin.bootstrap(weights, n_draws, np.random.default_rng(0)))

    single = np.array([np.mean(draws.max(axis=1) >= t) for t in observed])
    own = np.array(
        [np.mean(draws[:, observed <= t].max(axis=1) >= t) for t in observed]
    )
    stepped = np.array([own[observed >= t].max() for t in observed])
    for step_down, expected in [(False, single), (True, stepped)]:
        model = case.fit(
            PBContrasts,
            alternative=alternative,
            step_down=step_down,
            n_resamples=n_draws,
            random_state=0,
        )
        case.check(model.table_, case.pairs, pooled=False)
        # The normal approximation needs some hits and some misses.
        limits = 20 / n_draws, 1 - 20 / n_draws
        pvalue = np.clip(model.table_["pvalue"][tested], *limits)
        assert_rate(pvalue, np.clip(expected, *limits), n_draws, n_draws)
        beyond = np.mean(draws.max(axis=1) > model.critical_value_)
        assert_rate(beyond, 0.05, n_draws, n_draws)
