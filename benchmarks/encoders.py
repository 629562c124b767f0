"""FABEncoder against scikit-learn's TargetEncoder."""

import numpy as np
import pandas as pd
from sklearn.preprocessing import TargetEncoder

from benchmarks.harness import compare, header, seconds
from skmulti import FABEncoder


def main():
    header()
    rng = np.random.default_rng(0)
    codes = rng.integers(100_000, size=1_000_000)
    y = rng.normal(0, 0.5, 100_000)[codes] + rng.normal(size=len(codes))
    numbers = pd.DataFrame({"shop": codes})
    cases = {
        "integer labels": (numbers, y),
        "text labels": ("shop " + numbers.astype(str), y),
        "three classes": (numbers, np.digitize(y, [-0.5, 0.5])),
    }
    for name, data in cases.items():
        ours = seconds(lambda data=data: FABEncoder().fit_transform(*data), 2)
        theirs = seconds(lambda data=data: TargetEncoder().fit_transform(*data), 2)
        case = f"`FABEncoder`, a million rows, 100,000 categories, {name}"
        compare(case, ours, "`TargetEncoder`", theirs)


if __name__ == "__main__":
    main()
