"""Format 3 holds plain values, under stated names."""

import datetime
import os
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.base import clone

from skmulti import Anova, MeanComparisons, MMLAnova, PBAnova
from skmulti._storage import plain, state
from tests.catalogue import CASES, VARIANTS, assert_same, fit, results
from tests.helpers import quietly
from tests.test_compatibility import RELEASED, read_release

DAYS = pd.date_range("2026-03-28", periods=3)
LEVELS = {
    "text": pd.Series(list("abc")),
    "objects": pd.Series(["a", 1, (2, "b")], dtype=object),
    "ordered": pd.Series(pd.Categorical(list("zma"), list("zmaq"), ordered=True)),
    "nullable": pd.Series([1, 2**60 + 1, 2**60 + 2], dtype="Int64"),
    "arrow": pd.Series([1.5, 2.5, 3.5], dtype=pd.ArrowDtype(pa.float64())),
    "times": pd.Series(DAYS),
    "zoned": pd.Series(DAYS.tz_localize("Europe/Oslo")),
    "offset": pd.Series(
        DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2)))
    ),
    "dates": pd.Series(DAYS.date),
    "durations": pd.Series(DAYS - DAYS[0]),
    "periods": pd.Series(DAYS.to_period("D")),
    "bins": pd.Series(pd.cut([1, 5, 9], [0, 3, 6, 10])),
}


def libraries(model):
    operations = pickletools.genops(pickle.dumps(model, protocol=2))
    modules = [text.split()[0] for op, text, _ in operations if op.name == "GLOBAL"]
    return {module.partition(".")[0] for module in modules} - {
        "__builtin__",
        "_codecs",
        "copy_reg",
    }


def every_fit():
    with quietly():
        return [*map(fit, CASES), *(clone(m).fit(*data) for m, data in VARIANTS)]


def test_pickles_name_no_library_but_numpy_and_every_private_attribute_is_listed():
    of_scikit_learn = {"_n_features_out"}
    for model in every_fit():
        assert libraries(model) <= {"numpy", "skmulti"}, model
        private = {name for name in vars(model) if name[0] == "_"} - of_scikit_learn
        assert private <= set(state.PRIVATE.values()), model


@pytest.mark.parametrize("kind", LEVELS)
def test_labels_of_every_type_come_back(kind):
    X = pd.DataFrame({"g": np.tile(LEVELS[kind].index, 6), "h": [0] * 9 + [1] * 9})
    X["g"] = LEVELS[kind].take(X["g"]).array
    y = np.r_[np.nan, np.cos(np.arange(17))]
    model = MeanComparisons(
        factors="g",
        by="h",
        contrasts="control",
        control=LEVELS[kind][1],
        nan_policy="omit",
    )
    with quietly():
        model.fit(X, y)
    stored = pickle.loads(pickle.dumps(model))
    for name in "table_", "means_", "cells_":
        pd.testing.assert_frame_equal(
            getattr(stored, name), getattr(model, name), check_freq=False
        )
    assert stored.get_params() == model.get_params()
    assert str(stored.summary()) == str(model.summary())
    assert_same(results(stored, X, y), results(model, X, y))
    assert libraries(model) <= {"numpy", "skmulti", "datetime"}


def test_a_users_edits_and_settings_are_stored():
    model = fit("Anova").set_output(transform="pandas")
    model.table_ = model.table_.sort_values("pvalue").assign(mine="x")
    model.table_.attrs["source"] = "trial"
    model.note = ("<skmulti>?", 1)
    stored = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(stored.table_, model.table_)
    assert (stored.table_.attrs, stored.note) == (model.table_.attrs, model.note)
    assert isinstance(stored.transform(CASES["Anova"][1][0]), pd.DataFrame)


def test_a_private_attribute_can_be_renamed(monkeypatch):
    data = pickle.dumps(fit("PBAnova"))
    monkeypatch.setitem(state.PRIVATE, "fit", "_renamed")
    assert pickle.loads(data)._renamed.seed == 0


@pytest.mark.parametrize("kind", plain.RECORDS)
def test_every_field_of_a_record_has_a_stored_name(kind):
    names = [name for name in plain.RECORDS[kind][1].split() if name != "-"]
    assert list(plain.stored_names(kind)) == names


@pytest.mark.simulation
def test_a_pickle_opens_without_pyarrow(tmp_path):
    X = pd.DataFrame({"g": np.tile(list("abc"), 4)}).convert_dtypes(
        dtype_backend="pyarrow"
    )
    X["h"] = LEVELS["arrow"].repeat(4).array
    model = Anova(max_order=1).fit(X, np.cos(np.arange(12)))
    (tmp_path / "model").write_bytes(pickle.dumps([model, *every_fit()]))
    script = """
import pickle, sys
sys.modules["pyarrow"] = None
model = pickle.load(open("model", "rb"))[0]
print(model.compare("g").summary())
"""
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert printed.strip() == str(model.compare("g").summary())


@pytest.mark.parametrize("name", ["0.1.0", "0.1.0-variants", "0.2.0"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_stored_models_of_older_releases_compare(name):
    stored = pickle.loads(read_release(RELEASED / f"{name}.pickle.gz"))
    for model, data, _ in stored:
        if isinstance(model, MMLAnova):
            with pytest.raises(ValueError, match="Fit it again"):
                model.compare()
        elif isinstance(model, Anova | PBAnova):
            with quietly():
                actual = model.compare("A").table_
                expected = clone(model).fit(*data).compare("A").table_
            columns = ["estimate", "std_error"]
            pd.testing.assert_frame_equal(actual[columns], expected[columns], rtol=1e-9)
