"""Sign error control against SciPy's Benjamini-Hochberg, and against R's ashr."""

import tempfile

from scipy import stats

from benchmarks.harness import compare, header, memory, r_seconds, seconds
from skmulti import SignErrorController
from skmulti.datasets import make_effects
from tests.calibration.real_effects import draw


def ten_million(method):
    SignErrorController(method=method).fit(make_effects(10**7, random_state=0)[0])


def beside_ashr():
    table, _ = draw("spiky", 100_000, True, 0)
    model = SignErrorController(method="posterior")
    ours = seconds(lambda: model.fit(table))
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        table.to_csv(file.name)
        theirs = r_seconds(
            f'd <- read.csv("{file.name}"); library(ashr)\n'
            "run <- function() ash(d$estimate, d$std_error)"
        )
    compare("`posterior`, 100,000 estimates with standard errors", ours, "ashr", theirs)
    million, _ = draw("spiky", 10**6, True, 0)
    compare(
        "The same, a million", seconds(lambda: model.fit(million), 2), "100,000", ours
    )


def main():
    header()
    beside_ashr()
    z, _ = make_effects(10**6, random_state=0)
    pvalues = 2 * stats.norm.sf(abs(z))
    baseline = seconds(lambda: stats.false_discovery_control(pvalues))
    for method in "loose", "tight", "posterior", "fixed":
        model = SignErrorController(method=method)
        ours = seconds(lambda model=model: model.fit(z))
        compare(f"`{method}`, a million effects", ours, "SciPy's BH", baseline)
    for method in "loose", "posterior":
        memory(f"`{method}`, ten million effects", ten_million, method)


if __name__ == "__main__":
    main()
