"""Draw the README's figure: python docs/figures/diets.py"""

from pathlib import Path

import matplotlib.pyplot as plt

from skmulti import PBTukey
from skmulti.datasets import load_coagulation
from skmulti.plot import GroupDisplay, MeansDisplay

data = load_coagulation()
X, y = data["diet"], data["time"].rename("Clotting time (s)")

figure, axes = plt.subplots(1, 2, figsize=(10.5, 3.4), layout="constrained")
GroupDisplay.from_data(X, y, ax=axes[0])
MeansDisplay.from_estimator(PBTukey(random_state=0).fit(X, y), ax=axes[1])
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
