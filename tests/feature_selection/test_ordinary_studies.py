"""Tables of samples, counts and effects, as people really have them."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skmulti import (
    DifferentialExpression,
    InferenceWarning,
    LogCPM,
    SampleNormalizer,
    SignErrorController,
    datasets,
)

GENES, CLASSES = datasets.make_expression((6, 6), 60, random_state=0)[:2]
GENES = GENES.set_axis([f"s{i}" for i in range(12)])
CLASSES = np.asarray(CLASSES)
COUNTS = np.rint(50 * 2 ** (GENES - GENES.mean()))
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(12) % 3, "D")


def test_a_dict_of_covariates_in_another_order():
    age = pd.Series(np.linspace(20.5, 60, 12), GENES.index)
    DifferentialExpression().fit(GENES, CLASSES, covariates={"age": age})
    with pytest.raises(ValueError, match="different orders"):
        DifferentialExpression().fit(GENES, CLASSES, covariates={"age": age[::-1]})


@pytest.mark.parametrize(
    "dates",
    [DAYS, DAYS.date, DAYS.tz_localize("UTC"), DAYS - DAYS[0], DAYS.astype(str)],
)
def test_a_date_is_a_factor_only_as_a_categorical(dates):
    def fit(values):
        return DifferentialExpression().fit(GENES, CLASSES, covariates={"day": values})

    with pytest.raises(ValueError, match="For a slope"):
        fit(dates)
    labels = [f"batch {code}" for code in pd.factorize(dates)[0]]
    assert_frame_equal(fit(labels).table_, fit(pd.Categorical(dates)).table_)


@pytest.mark.parametrize(
    "estimator", [LogCPM, SampleNormalizer, DifferentialExpression]
)
def test_what_counting_programs_add_is_named(estimator):
    table = COUNTS if estimator is LogCPM else GENES
    tallied = table.assign(__no_feature=table.iloc[:, 0], N_unmapped=table.iloc[:, 1])
    with pytest.raises(ValueError, match="reads: '__no_feature', 'N_unmapped'"):
        estimator().fit(tallied, CLASSES)
    annotated = table.rename({"s0": "Start", "s1": "Length"})
    with pytest.raises(ValueError, match="genes: 'Start', 'Length'"):
        estimator().fit(annotated, CLASSES)
    with_text = table.T.assign(Chr="chr1").T
    with pytest.raises(ValueError, match=r"X\.drop\(index=\['Chr'\]\)"):
        estimator().fit(with_text, [*CLASSES, CLASSES[0]])
    estimator().fit(table.rename({"s0": "Start", "s1": "End"}), CLASSES)


@pytest.mark.parametrize("method", ["by", "loose", "tight", "posterior"])
@pytest.mark.parametrize("empty", [(0.3, np.inf), (np.inf, np.inf), (0.0, 0.0)])
def test_rows_without_information_leave_the_others_alone(method, empty):
    z = datasets.make_effects(400, scale=0.6, random_state=0)[0]
    table = pd.DataFrame({"estimate": z, "std_error": 1.0})
    padding = pd.DataFrame([empty] * 200, range(400, 600), table.columns)
    expected = SignErrorController(method=method).fit(table).table_
    with pytest.warns(InferenceWarning, match="200 rows .* no information"):
        model = SignErrorController(method=method).fit(pd.concat([table, padding]))
    assert_frame_equal(model.table_[:400], expected)
    assert not model.table_["sign"][400:].any()
    assert "200 missing omitted" in model.summary().facts["Rows used"]
