"""Convert the attributes that release 0.3.0 stored to those of today's estimators.

A group estimator kept its sample, its model and what was particular to its method under
separate names, from which this builds the `Fit`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np
import pandas as pd
from scipy import stats

from .._data.design import Sample
from .._data.relations import RandomLayout
from .._fit.least_squares import LeastSquaresFit
from .._fit.robust.locations import RobustFit
from .._fit.unequal.fitter import SelectedFit
from .._fit.unequal.welch import observed_means
from .._inference.comparisons.ranks import rank_table
from .._inference.fit import ComparedMeans, Fit, NormalFit, RandomEffects, Scores
from .._inference.standardised import StandardisedFit
from .._model.family import FAMILIES
from .._model.terms import LACK_OF_FIT
from .formats_1_and_2 import State
from .plain import Reader, record, stored_as, stored_names

_OF_THE_METHOD = (
    "_sample _model _stated_terms _locations _seed _compared_means _random_effects "
    "_dispersions _scores _critical_score _unseen _prior_mean _group_prior_means "
    "_regression _layouts _separated"
)
_NO_SCALES = (
    "This MMLAnova was stored by a release that did not keep the cells' own scales, "
    "which comparisons need. Fit it again."
)
_NO_MEANS = (
    "The parameters of this estimator were changed between its fit and its storage. "
    "Fit it again before you plot its means."
)


@stored_as("lost", "reason")
@dataclass(frozen=True)
class Lost:
    """Stands for what a pickle does not determine, and says so on any use."""

    reason: str

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(name) if name.startswith("_") else ValueError(self.reason)


class Format3Reader(Reader):
    """Takes out of the sample and the model what now belongs to the `Fit`."""

    def __init__(self) -> None:
        super().__init__()
        self._moved: State = {}

    def read(self, value: Any) -> Any:
        """The attributes of an estimator, with those parts among them."""
        return super().read(value) | self._moved

    def _build(self, kind: str, *parts: Any) -> Any:
        if kind != "record":
            return super()._build(kind, *parts)
        kind, fields = parts
        if "family" in fields:
            fields["family"] = FAMILIES[fields["family"]]
        for name in {"layouts", "separated"} & fields.keys():
            self._moved[f"_{name}"] = fields[name]
        return record(kind, {n: fields[n] for n in stored_names(kind) if n in fields})


def _interval_fit(state: State, old: State) -> Fit:
    table, sample = state["_report"].table, old["_sample"]
    own = table[["shrunken", "lower", "upper"]].to_numpy()
    bayes = table[["shrunken", "bayes_lower", "bayes_upper"]].to_numpy()
    by_group = old["_group_prior_means"]
    parts = {
        "sample": sample,
        "model": observed_means(sample.cells),
        "of_groups": np.where(np.isfinite(own), own, bayes),
        "unseen": old["_unseen"],
        "regression": old["_regression"],
        "prior_means": old["_prior_mean"] if by_group is None else by_group,
    }
    return cast(Fit, record("interval_fit", parts))


def _model_fit(kinds: set[str], state: State, old: State, sample: Sample) -> Fit:
    """That of a model estimator, or of the comparisons that fitted their own."""
    model, report, tables = old["_model"], state["_report"], old["_random_effects"]
    if kinds & {"MMLAnova", "MMLContrasts"}:
        method = report.title.split()[0].lower()
        locations: Any = old["_locations"] or model.draws or Lost(_NO_SCALES)
        return RobustFit(sample, model, method, state["shape_"], locations)
    if "PBAnova" in kinds:
        retained = report.table["retained"].drop(LACK_OF_FIT, errors="ignore")
        return SelectedFit(sample, model, not retained.all())
    if "PhyloAnova" in kinds and tables:
        parts = {
            "sample": sample,
            "model": model,
            "has_tree": state["tree"] is not None,
        }
        parts["deviations"] = tables["species"]["estimate"]
        return cast(Fit, record("species_fit", parts))
    if kinds & {"MixedAnova", "PhyloAnova"}:
        pairs = zip((tables or {}).items(), old["_layouts"] or [], strict=False)
        effects = {
            key: RandomEffects(RandomLayout(**own), t) for (key, t), own in pairs
        }
        likelihood = state.get("log_likelihood_", np.nan)
        return NormalFit(sample, model, effects=effects, log_likelihood=likelihood)
    if "Anova" in kinds and model.pools:
        return LeastSquaresFit(sample, model)
    cells, dispersions = sample.cells, old["_dispersions"]
    parts = {"dispersions": dispersions, "profile": old["_separated"]}
    if dispersions is None or cells.covariates:  # whose rows no pickle holds
        return Fit(sample, model, **parts)
    size = cells.weight.astype(float)
    model = replace(model, cells=replace(model.cells, stands_for=size))
    return StandardisedFit(sample, model, cell_size=size / dispersions, **parts)


def _with_intervals(means: Any) -> Any:
    """The earlier pickles of this format lack the means' own intervals."""
    if isinstance(means, ComparedMeans) and "lower" not in means.columns:
        own = means.columns
        margin = stats.t.isf(means.alpha / 2, own["df"]) * own["std_error"]
        own |= {"lower": own["mean"] - margin, "upper": own["mean"] + margin}
    return means


def _group_fit(kinds: set[str], state: State) -> Fit:
    is_of_model = "ModelEstimator" in kinds
    old = {name: state.pop(name, None) for name in _OF_THE_METHOD.split()}
    if "FABInterval" in kinds:
        return _interval_fit(state, old)
    terms = old["_stated_terms"] if is_of_model else old["_model"].terms
    sample = replace(old["_sample"], terms=terms)
    if "estimator_" in state:
        fit = state["estimator_"]._fitted.for_comparisons()
        fit = replace(fit, sample=sample, model=old["_model"])
    else:
        fit = replace(_model_fit(kinds, state, old, sample), seed=old["_seed"])
    if old["_scores"] is not None:
        critical = np.nan if is_of_model else old["_critical_score"]
        fit = replace(fit, scores=Scores(old["_scores"], critical))
    if not is_of_model:
        fit = replace(
            fit, means=_with_intervals(old["_compared_means"]) or Lost(_NO_MEANS)
        )
    return cast(Fit, fit)


@stored_as("stored_contrasts", "family table")
class StoredContrasts(NamedTuple):
    """The genes' results, if a pickle holds only their table of pairs."""

    family: Any
    table: pd.DataFrame | None  # None if it does not give the pairs' own p-values

    def contrasts_table(self, rows: slice = slice(None)) -> pd.DataFrame:
        """Some of the contrasts, each tested on its own."""
        if self.table is None:
            raise AttributeError(
                "This estimator was fitted by a release that did not keep the p-values "
                "of single contrasts. Fit it again to get contrasts_."
            )
        return self.table.loc[self.family.names[rows]].copy()


def _contrasts_of_pairs(pairs: pd.DataFrame, rule: Any) -> pd.DataFrame | None:
    genes, names = pairs.index.levels
    needed = ["estimate", "std_error", "statistic", "df", "pvalue"]
    if not set(needed) <= set(pairs):
        return None
    index = pd.MultiIndex.from_product([names, genes], names=["contrast", "gene"])
    table = pairs[needed].swaplevel().reindex(index)
    if table["df"].notna().any():
        table["pvalue"] = 2 * stats.t.sf(table["statistic"].abs(), table["df"])
    elif len(names) > 1:
        return None
    by_contrast = table[["pvalue", "statistic"]].to_numpy().T
    pvalue, statistic = by_contrast.reshape(2, len(names), -1)
    decided = rule.decide(pvalue, np.sign(statistic) * stats.norm.isf(pvalue / 2))
    return table.assign(**{name: own.ravel() for name, own in decided.items()})


def _gene_results(state: State) -> Any:
    """They were plain dicts. Release 0.1.0 had none, and 0.2.0 had no genes' means."""
    stored = state.pop("_state", state.get("_results"))
    if stored is None:
        pairs = state.pop("_stored_pairs")
        family = dict.fromkeys(stored_names("gene_family"))
        family |= {"kind": "pairwise", "names": list(pairs.index.levels[1])}
        rule = record("gene_rule", {n: state[n] for n in stored_names("gene_rule")})
        table = _contrasts_of_pairs(pairs, rule)
        return StoredContrasts(record("gene_family", family), table)
    if stored["fits"].get("level") is None:
        stored["fits"]["level"] = np.full(len(stored["genes"]), np.nan)
    parts = {n: record(f"gene_{n}", stored[n]) for n in ("fits", "family", "rule")}
    return record("gene_results", stored | parts)


def from_format_3(kinds: set[str], state: State) -> None:
    """Convert in place, given the names of the estimator's class and its bases."""
    if "_sample" in state:
        state["_fitted"] = _group_fit(kinds, state)
    elif "DifferentialExpression" in kinds and "table_" in state:
        state["_results"] = _gene_results(state)


def add_ranks(state: State) -> None:
    """Give comparisons of all pairs their ranks, if a pickle is older than those."""
    if "letters_" not in state or "ranks_" in state:
        return
    fit, pairs = state["_fitted"], state["_report"].table
    has_means = isinstance(fit.means, ComparedMeans)
    means = state["means_"]["mean"]
    if has_means:  # which the user cannot have sorted
        means = pd.Series(fit.means.columns["mean"], fit.means.groups)
    statistic, reject = pairs["statistic"].to_numpy(), pairs["reject"].to_numpy()
    state["ranks_"] = ranks = rank_table(means, statistic, reject)
    if has_means:
        state["_fitted"] = replace(fit, means=fit.means._replace(ranks=ranks.copy()))
