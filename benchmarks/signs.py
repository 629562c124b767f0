"""Sign error control against SciPy's Benjamini-Hochberg."""

from scipy import stats

from benchmarks.harness import compare, header, memory, seconds
from skmulti import SignErrorController
from skmulti.datasets import make_effects


def ten_million(method):
    SignErrorController(method=method).fit(make_effects(10**7, random_state=0)[0])


def main():
    header()
    z, _ = make_effects(10**6, random_state=0)
    pvalues = 2 * stats.norm.sf(abs(z))
    baseline = seconds(lambda: stats.false_discovery_control(pvalues))
    for method in "by", "loose", "loose_exact", "tight", "posterior", "fixed":
        model = SignErrorController(method=method)
        ours = seconds(lambda model=model: model.fit(z))
        compare(f"`{method}`, a million effects", ours, "SciPy's BH", baseline)
    symmetric = SignErrorController(method="posterior", lean=False)
    ours = seconds(lambda: symmetric.fit(z))
    compare(
        "`posterior`, `lean=False`, a million effects", ours, "SciPy's BH", baseline
    )
    for method in "loose", "tight", "posterior":
        memory(f"`{method}`, ten million effects", ten_million, method)


if __name__ == "__main__":
    main()
