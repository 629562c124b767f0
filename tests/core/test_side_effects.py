"""Results belong to the user, and a fit leaves the process as it found it."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

import skmulti
from skmulti import Anova, InferenceWarning, MMLAnova, anova, datasets
from skmulti._numerics.resampling import Resampler
from skmulti._numerics.workers import one_blas_thread
from tests.catalogue import CASES, VARIANTS, assert_same, displays, fit, results
from tests.helpers import slow

EVERY_CASE = [
    *(
        (getattr(skmulti, name)(**params), data)
        for name, (params, data) in CASES.items()
    ),
    *VARIANTS,
]


def drawn(model, data):
    """The pixels of every plot."""
    images = []
    for display in displays(model, *data):
        display.figure_.set_dpi(30)
        display.figure_.canvas.draw()
        images.append(bytes(display.figure_.canvas.buffer_rgba()))
    return images


def spoil(result):
    if isinstance(result, pd.DataFrame):
        result.sort_index(ascending=False, inplace=True)
        for name in result.select_dtypes(["float", "bool"]):
            result.loc[:, name] = result[name].iloc[0]
        result.drop(columns=result.columns[0], index=result.index[0], inplace=True)
    elif isinstance(result, pd.Series):
        result[:] = result.iloc[-1]
    elif isinstance(result, list):
        result.clear()


def spoil_results(model):
    for name, value in vars(model).items():
        # A prior for each family is a parameter of the model, like coef_.
        if name.endswith("_") and not (name == "prior_" and isinstance(value, list)):
            spoil(value)
    if hasattr(model, "scores_"):
        model.scores_.sort()
    if hasattr(model, "summary") and len(model.summary().table):
        spoil(model.summary().table)


@pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning", "ignore:The inplace")
@pytest.mark.parametrize(("model", "data"), EVERY_CASE, ids=lambda x: type(x).__name__)
def test_editing_the_results_changes_nothing(model, data):
    model = clone(model).fit(*data)
    expected = results(model, *data)
    spoil_results(model)
    for other in model, pickle.loads(pickle.dumps(model)):
        assert_same(results(other, *data), expected)


# Between them, these have every kind of plot.
PLOTTED = [
    "PBAnova",
    "MeanComparisons",
    "FABInterval",
    "SignErrorController",
    "DifferentialExpression",
    "PhyloTreeEM",
]


@pytest.mark.filterwarnings("ignore::skmulti.InferenceWarning", "ignore:The inplace")
@pytest.mark.parametrize(
    "name", [name if name in PLOTTED else slow(name) for name in CASES]
)
def test_editing_the_results_changes_no_plot(name):
    model, data = fit(name), CASES[name][1]
    images = drawn(model, data)
    spoil_results(model)
    assert drawn(model, data) == images


def blas_threads():
    return [
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    ]


def test_an_abandoned_resampler_does_not_hold_the_blas_threads():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        draws = Resampler(10, seed=0).map(lambda rng, size: size, width=10**6)
        next(draws)
        assert blas_threads() == before


def test_overlapping_fits_restore_the_blas_threads():
    """The first to start is the first to finish, so the limits do not nest."""
    started, may_finish = threading.Event(), threading.Event()

    def second_fit():
        with one_blas_thread():
            started.set()
            may_finish.wait(60)

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        thread = threading.Thread(target=second_fit)
        with one_blas_thread():
            thread.start()
            started.wait(60)
            assert set(blas_threads()) <= {1}
        may_finish.set()
        thread.join()
        assert blas_threads() == before


@pytest.fixture
def _global_seed_restored():
    state = np.random.get_state()  # noqa: NPY002
    yield
    np.random.set_state(state)  # noqa: NPY002


@pytest.mark.usefixtures("_global_seed_restored")
@pytest.mark.parametrize(
    "draw",
    [
        lambda X, y: skmulti.PBAnova().fit(X, y).table_["pvalue"],
        lambda X, y: skmulti.PBTukey().fit(X, y).null_distribution_,
        lambda X, y: MMLAnova(n_resamples=99).fit(X, y).null_distribution_["A"],
        lambda X, y: anova.fmin_test(X, y).pvalue,
        lambda X, y: datasets.make_heteroscedastic()[1],
    ],
)
def test_no_seed_follows_the_global_one(draw):
    values = []
    for seed in 1, 1, 2:
        np.random.seed(seed)  # noqa: NPY002
        values.append(np.nan_to_num(draw(*CASES["Anova"][1])).tolist())
    assert values[0] == values[1] != values[2]


@pytest.mark.parametrize("name", CASES)
def test_a_seeded_or_exact_fit_leaves_the_global_generator_alone(name):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    fit(name)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(("model", "data"), EVERY_CASE, ids=lambda x: type(x).__name__)
def test_every_parameter_is_checked(model, data):
    for name in model.get_params(deep=False):
        broken = clone(model).set_params(**{name: -1.5j})
        # The test suite turns the warning into an error.
        with pytest.raises((ValueError, InferenceWarning), match=name):
            broken.fit(*data)


@pytest.mark.parametrize("model", [Anova(), MMLAnova(calibration="asymptotic")])
@pytest.mark.parametrize("name", ["n_resamples", "random_state", "n_jobs", "verbose"])
def test_a_bad_value_is_refused_even_if_it_is_unused(model, name):
    data = CASES["Anova"][1]
    with pytest.raises(ValueError, match=f"{name} must be"):
        clone(model).set_params(**{name: "many"}).fit(*data)
