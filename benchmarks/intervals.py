"""FAB intervals against the paper's nested method, and at scale."""

import warnings

import numpy as np
import pandas as pd

from benchmarks.harness import compare, header, memory, read_data, seconds
from skmulti import FABInterval, InferenceWarning
from tests.intervals.nested import nested_interval, plain_prior


def nested_fit(cells):
    for group, (n, mean, var) in cells.query("n > 1").iterrows():
        prior = plain_prior(*cells.drop(group).to_numpy().T)
        nested_interval(mean, var**0.5, n, prior)


def simulated(n_groups):
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(n_groups), rng.integers(2, 20, n_groups))
    mean, sd = rng.normal(0, 0.4, n_groups), rng.lognormal(0, 0.25, n_groups)
    return pd.Series(group), rng.normal(mean[group], sd[group])


def many_groups(n_groups, n_jobs=None):
    FABInterval(n_jobs=n_jobs).fit(*simulated(n_groups))


def binomial_seconds(n_groups):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"group": range(n_groups), "n": rng.integers(10, 500, n_groups)})
    y = rng.binomial(X["n"], rng.beta(20, 180, n_groups))
    return seconds(lambda: FABInterval(family="binomial", trials="n").fit(X, y), 2)


def other_priors():
    X, y = simulated(10_000)
    normal = seconds(lambda: FABInterval().fit(X, y), 2)
    heavy = seconds(lambda: FABInterval(prior="heavy").fit(X, y), 2)
    compare('`prior="heavy"`, 10,000 groups', heavy, "the normal prior", normal)
    binomial = binomial_seconds(10_000)
    compare("10,000 binomial groups", binomial, "normal ones", normal)
    compare("100,000 binomial groups", binomial_seconds(100_000), "10,000", binomial)


def main():
    header()
    warnings.simplefilter("ignore", InferenceWarning)
    radon = read_data("radon_minnesota.csv")
    X, y = simulated(85) if radon is None else (radon["county"], radon.iloc[:, 1])
    model = FABInterval()
    ours = seconds(lambda: model.fit(X, y), 20)
    nested = seconds(lambda: nested_fit(model.cells_), 1)
    compare("`FABInterval`, 85 radon counties", ours, "the nested method", nested)
    for n_groups in 1000, 10_000, 100_000:
        memory(f"`FABInterval`, {n_groups:,} groups", many_groups, n_groups)
    memory("The same, `n_jobs=2`", many_groups, 100_000, 2)
    other_priors()


if __name__ == "__main__":
    main()
