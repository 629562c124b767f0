"""Convert the attributes that releases 0.1.0 and 0.2.0 stored to those of format 3.

Only the group estimators have changed. They kept the parts of a model under separate
names, from which this builds the `FittedModel`. Its predictor is the stored one.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.summary import Summary
from .._core.typing import Floats, Ints, Term
from .._data.design import Sample
from .._data.reading import list_terms
from .._fit.least_squares import least_squares_model
from .._fit.robust.locations import CellLocations, ModelLocations
from .._fit.unequal.draws import BootstrapDraws, ResidualPool
from .._fit.unequal.welch import unequal_model
from .._inference.comparisons.compare import compared_means
from .._inference.comparisons.letters import family_letters
from .._inference.comparisons.questions import Question, make_family
from .._inference.fit import ComparedMeans, Fit
from .._model.cells import Cells, CovariateMoments
from .._model.covariates import least_spread, triangulate
from .._model.fitted import CellCoefficients, FittedModel, Predictor
from .._model.linear.weighted import Parameters
from .._model.rows import Profiles
from .._model.terms import LACK_OF_FIT, parse_terms, term_labels
from .._model.variances import Variances, error_term

State = dict[str, Any]

_STORED_VARIANCES = (
    "This fit was stored by a release that took each cell's variance from its own "
    "regression. If the true slopes differ between cells, its standard errors and "
    "p-values are too small. Fit it again."
)


def _stored_covariates(stored: State, n: Ints, sum_sq: Floats) -> CovariateMoments:
    """Factorise the stored cross-products, through rows that have the same ones."""
    with_y = stored["with_y"][:, None]
    cross = np.block(
        [[stored["cross"], with_y.swapaxes(1, 2)], [with_y, sum_sq[:, None, None]]]
    )
    length = np.sqrt(np.einsum("cjj->cj", cross))
    unit = np.where(length > 0, length, 1)
    values, vectors = np.linalg.eigh(cross / unit[:, None] / unit[:, :, None])
    values[values < 1e-13] = 0  # which is rounding error
    columns = vectors * np.sqrt(values)[:, None] * length[:, :, None]
    center, scale, mean = stored["center"], stored["scale"], stored["mean"]
    cell = np.repeat(np.arange(len(n)), cross.shape[1])
    by_variable = [column.ravel() for column in columns.swapaxes(0, 1)]
    triangles = triangulate(
        by_variable, cell, n.astype(float), n - 1, least_spread(center, scale)
    )
    return CovariateMoments(center, scale, mean, n @ mean / n.sum(), triangles)


def stored_cells(stored: State) -> Cells:
    """The cells of formats 1 and 2, which were a dict of their fields."""
    fields = dict(stored, weight=stored["n"])
    if of_covariates := fields.pop("covariate_fields", None):
        fields["of_covariates"] = _stored_covariates(
            of_covariates, stored["n"], stored["sum_sq"]
        )
    return Cells(**fields)


def _sample(state: State) -> Sample:
    cells, profiles = stored_cells(state.pop("_cell_fields")), None
    if stored := state.pop("_profile_fields", None):
        others = {
            name: value for name, value in stored.items() if name != "between_fields"
        }
        profiles = Profiles(between=stored_cells(stored["between_fields"]), **others)
    facts = state["_report"].facts
    of_data = ["Rows used", "Covariates", "Subjects"]
    of_data += ["Within subjects", "Between subjects"]
    facts = {key: facts[key] for key in of_data if key in facts}
    return Sample(cells, profiles=profiles, facts=facts)


def _stored_predictor(stored: State) -> Predictor:
    others = {
        name: value for name, value in stored.items() if name != "parameter_fields"
    }
    parameters = stored["parameter_fields"]
    return Predictor(parameters=parameters and Parameters(**parameters), **others)


def _robust_anova(state: State, cells: Cells, predictor: Predictor) -> FittedModel:
    """The weights were not stored, and only a saturated model's variances show them."""
    assert predictor.fitted is not None
    assert predictor.fitted_var is not None
    coefficients = replace(
        CellCoefficients.of(cells, predictor.terms), values=predictor.fitted
    )
    space = coefficients.fit.space
    values = predictor.fitted_var * (
        predictor.dispersion if space.is_saturated else np.nan
    )
    variances = Variances(
        values, np.arange(len(cells)), cells.n - 1, [], cells.n_rows - space.rank
    )
    terms = None if space.is_saturated else state["_stated_terms"] or predictor.terms
    return FittedModel(cells, terms, coefficients, variances, predictor)


def _robust_comparisons(state: State, cells: Cells, pools: bool) -> FittedModel:
    """The locations and their variances were stored as the summaries of cells."""
    robust, terms = stored_cells(state.pop("_robust_fields")), state["_stated_terms"]
    coefficients = replace(CellCoefficients.of(cells, terms), values=robust.mean)
    method = state["_report"].title.split()[0].lower()
    shared = coefficients, terms, method, state["shape_"], list[str]()
    if pools:
        dispersion = error_term(robust, coefficients.fit).variance
        return ModelLocations(*shared, state["shape"], dispersion, np.empty(0)).model()
    return CellLocations(*shared, robust.var / robust.n).model()


def _compared_means(state: State, model: FittedModel) -> ComparedMeans | None:
    """The groups of the table; None if the parameters were changed after the fit."""
    report = state["_report"]
    is_equal = "equal weights" in report.facts.get("Averaged over", "")
    weights = "equal" if is_equal else "proportional"
    alpha = float(report.facts["Level"].split(",")[0])
    contrasts = "pairwise" if "(pairwise)" in report.facts["Family"] else {}
    question = Question(
        contrasts, None, state["factors"], state["by"], weights, alpha=alpha
    )
    try:
        family = make_family(model, question)
    except ValueError:
        return None
    means = compared_means(Fit(state["_sample"], model), family, question)
    compared = model.cells.joined_names(family.factors)
    if (compared, means.within) != (
        report.facts["Compared"],
        report.facts.get("Within", ""),
    ):
        return None
    if model.cells.covariates and means.groups.equals(state["means_"].index):
        means.columns["std_error"] = state["means_"]["std_error"].to_numpy(copy=True)
    if contrasts and len(report.table) == family.matrix.shape[0]:
        pvalue = report.table["pvalue"].to_numpy()
        means.columns["letters"] = family_letters(family, pvalue, alpha).letters
    return means


def _stated_terms(
    state: State, sample: Sample, of_means: list[Term] | None
) -> list[Term] | None:
    """The terms that the parameters state, unless those were changed after the fit."""
    tested = state["_report"].table.index.drop(
        ["Residual", LACK_OF_FIT], errors="ignore"
    )
    with suppress(ValueError):
        terms = list_terms(sample, state["terms"], state["max_order"])
        if term_labels(terms, sample.cells.term_names) == list(tested):
            spans_cells = tuple(sample.cells.factors) in terms
            is_plain = state["terms"] is None and not sample.cells.covariates
            return None if is_plain and spans_cells else terms
        return of_means or parse_terms(list(tested), sample.cells.names)
    return of_means


def _has_own_slopes(model: FittedModel) -> bool:
    """Whether every cell has its own regression, so that its variance is unchanged."""
    own_df = model.coefficients.cells.statistics.residual_df
    return np.array_equal(model.variances.cell_df, own_df)


def from_format_2(kinds: set[str], state: State) -> None:
    """Convert in place, given the names of the estimator's class and its bases."""
    if "VarianceStabilizer" in kinds and "shifts_" in state:
        state["scales_"] = np.ones(len(state["shifts_"]))
    if "_cell_fields" not in state:
        return
    state["_sample"] = sample = _sample(state)
    if "FABInterval" in kinds:
        return
    terms = state.pop("_means_model", None)
    if "ModelEstimator" in kinds:
        terms = _stated_terms(state, sample, terms)
    state["_stated_terms"] = terms
    pools = state.pop("_pools_variance", False)
    stored = state.pop("_predictor", None)
    predictor = stored and _stored_predictor(stored)
    if "MMLAnova" in kinds:
        model = _robust_anova(state, sample.cells, predictor)
    elif "MMLContrasts" in kinds:
        model = _robust_comparisons(state, sample.cells, pools)
    elif "PBAnova" in kinds:
        model = unequal_model(
            sample, terms if sample.profiles else predictor.terms, by_precision=True
        )
        if pool := state.pop("_pool_fields", None):
            pool = ResidualPool(*(pool[name] for name in ResidualPool._fields))
        model = replace(model, draws=BootstrapDraws(state["df_correction_"], pool))
    else:
        model = (least_squares_model if pools else unequal_model)(sample, terms)
    state["_model"] = replace(model, predictor=predictor or model.predictor)
    if "ComparisonEstimator" in kinds:
        state["_compared_means"] = _compared_means(state, model)
    if sample.cells.covariates and not pools and not _has_own_slopes(model):
        state["_report"].notes.append(_STORED_VARIANCES)


_STORED_POSTERIOR = (
    "This fit was stored by a release whose posterior rule could give a sign against "
    "the z-score, or to one near zero, and its region allows that. Fit it again."
)


def _in_original_order(table: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Undo a sort that a user made before the table was pickled."""
    if table.index.equals(index) or not table.index.is_unique:
        return table.copy()
    is_whole = len(table) == len(index) and index.isin(table.index).all()
    return table.reindex(index) if is_whole else table.copy()


def _groups(state: State) -> None:
    stored = state["_cell_fields"]
    ordered = [order is not None for order in stored["categories"]]
    state["_cell_fields"] = {**stored, "ordered": ordered}
    title, facts, notes = state["_report"]
    state["_report"] = Summary(title, facts, state["table_"].copy(), notes)


def _anova(state: State) -> None:
    """Any of the three kept only its terms, and what it weighted the cells by."""
    cells = stored_cells(state["_cell_fields"])
    terms = parse_terms(state["terms_"], cells.names)
    plain = CellCoefficients.of(cells, terms)
    dispersion = state.pop("_dispersion", None)  # None under unequal variances
    if "_location" in state:
        plain = replace(
            plain, values=state.pop("_location"), weights=state.pop("_weights")
        )
        scale = state["scale_"] / cells.scale
        dispersion = cells.total_var if np.isnan(scale) else scale**2
    if dispersion is None:
        predictor = unequal_model(Sample(cells), terms, by_precision=True).predictor
    else:
        predictor = Predictor.of(plain.fit, dispersion)
    state["_predictor"] = dict(vars(predictor))
    parameters = state["_predictor"].pop("parameters")
    state["_predictor"]["parameter_fields"] = parameters and vars(parameters)
    state["_pools_variance"] = dispersion is not None


def _classical_comparisons(state: State) -> None:
    state.pop("_pooled", None)
    state["_pools_variance"] = state["pooled"] and state["method_"] != "games_howell"


def _bootstrap(state: State) -> None:
    state["df_correction_"] = False


def _intervals(state: State) -> None:
    groups = stored_cells(state["_cell_fields"]).labels()
    state["_report"].table = _in_original_order(state["table_"], groups)
    state["_prior_mean"] = state["overall_prior_"]["prior_mean"]
    state["_group_prior_means"] = state["_regression"] = None


def _signs(state: State) -> None:
    facts, notes = state["_report"]
    lower, upper = state["acceptance_region_"].T
    if facts["Method"] == "posterior" and np.minimum(-lower, upper).min() < 1:
        notes = [*notes, _STORED_POSTERIOR]
    state["_report"] = Summary(
        "Sign error control", facts, state["table_"].copy(), notes
    )
    # Format 1 took every column as a family, whatever its name.
    state["_effect_columns"] = ()


def _genes(state: State) -> None:
    facts, notes = state["_report"]
    genes, contrasts = state["pairs_"].index.levels
    if len(state["classes_"]) == 2:
        facts = {**facts, "Estimate": contrasts[0]}
    table = _in_original_order(state["table_"], genes)
    state["_report"] = Summary("Differential expression", facts, table, notes)
    state["_state"], state["_stored_pairs"] = None, state["pairs_"].copy()


def _stabilizer(state: State) -> None:
    state["_is_arcsine"] = False
    state["lambda_intervals_"] = np.full((len(state["lambdas_"]), 2), np.nan)


def _brownian_tree(state: State) -> None:
    state["_support"] = dict(state["support_"])


def _likelihood_tree(state: State) -> None:
    state["within_variance_"], state["rate_"] = 0.0, np.nan


def _species_tree(state: State) -> None:
    tree, (facts, notes) = state["tree_"], state["_report"]
    state["_report"] = Summary(
        "Species tree", facts, tree._edge_table(state["support_"]), notes
    )
    state["_species"], state["_species_of"] = list(state["species_"]), None
    state["_theta"] = state["theta_"] = float(state["theta"] or np.nan)
    # Format 1 kept no counts of loci or quartets, so what needs them is NaN.
    state["edges_"] = tree._edge_table({})
    if state["method"] in ("quartet", "njst"):
        lost = ["n_loci", "share", "second_share", "third_share", "posterior"]
        state["edges_"] = state["edges_"].reindex(columns=["n_leaves", *lost, "length"])
    state["local_posterior_"] = dict.fromkeys(state["quartet_support_"], np.nan)
    state["quartet_score_"] = np.nan


# By the name of a class or of a base class, in the order in which they apply.
_CONVERTERS: dict[str, Callable[[State], None]] = {
    "GroupEstimator": _groups,
    "ModelEstimator": _anova,
    "MeanComparisons": _classical_comparisons,
    **dict.fromkeys(["PBAnova", "PBContrasts", "PBTukey", "PBDunnett"], _bootstrap),
    "FABInterval": _intervals,
    "SignErrorController": _signs,
    "DifferentialExpression": _genes,
    "VarianceStabilizer": _stabilizer,
    "BrownianTree": _brownian_tree,
    "PhyloTreeEM": _likelihood_tree,
    "SpeciesTree": _species_tree,
}


def from_format_1(kinds: set[str], state: State) -> None:
    """Convert in place, given the names of the estimator's class and its bases."""
    is_fitted = any(name.endswith("_") for name in state)
    for kind, convert in _CONVERTERS.items():
        if is_fitted and kind in kinds:
            convert(state)
