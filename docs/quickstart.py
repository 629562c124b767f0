"""Analyse two published experiments whose groups have unequal variances."""

import matplotlib.pyplot as plt

from skmulti import PBAnova
from skmulti.datasets import load_iron, load_potato
from skmulti.plot import InteractionDisplay, IntervalDisplay, NullDistributionDisplay

# With one row per observation, call fit(X, y) in place of fit_summary.
potato = load_potato()
X = potato[["variety", "regime", "temp"]]
cells = {"n": potato["n"], "mean": potato["mean"], "sd": potato["sd"]}

# Which terms matter to cold damage in potatoes?
anova = PBAnova(random_state=0).fit_summary(X, **cells)
print(anova.summary(), end="\n\n")

# Variety and regime interact, so compare their four combinations.
tukey = anova.compare(["variety", "regime"])
print(tukey.summary(), end="\n\n")
print(tukey.means_.join(tukey.letters_).round(2), end="\n\n")

# At which depths does the iron in seawater differ from the surface?
iron = load_iron()
depths = PBAnova(random_state=0)
depths.fit_summary(iron["depth"], n=iron["n"], mean=iron["mean"], sd=iron["sd"])
dunnett = depths.compare(contrasts="control", control=0)
print(dunnett.summary(), end="\n\n")

figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
InteractionDisplay.from_estimator(anova, x="regime", trace="variety", ax=axes[0, 0])
IntervalDisplay.from_estimator(tukey, ax=axes[0, 1])
NullDistributionDisplay.from_estimator(dunnett, ax=axes[1, 0])
IntervalDisplay.from_estimator(dunnett, ax=axes[1, 1])
figure.suptitle("Potato leakage (top) and iron in seawater (bottom)")
figure.savefig("quickstart.png", dpi=110)
print("Saved quickstart.png")
