"""Convert the attributes that release 0.2.0 stored to those of today's estimators.

Only the group estimators have changed. They kept the parts of a model under separate
names, from which this builds the `FittedModel`. Its predictor is the stored one.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.typing import Floats, Ints, Term
from ..._fit.least_squares import fit_least_squares
from ..._fit.robust.fitter import CellLocations, ModelLocations
from ..._fit.unequal.draws import BootstrapDraws
from ..._fit.unequal.fitter import fit_unequal_variances
from ..._fit.unequal.residual_pool import ResidualPool
from ..._inference.comparisons.compare import ComparedMeans
from ..._inference.comparisons.family import Question, make_family
from ..._inference.comparisons.letters import family_letters
from ..._model.coefficients import CellCoefficients
from ..._model.data.cells import Cells
from ..._model.data.covariates import CovariateMoments, least_spread, triangulate
from ..._model.data.profiles import Profiles
from ..._model.data.sample import Sample
from ..._model.fitted import FittedModel
from ..._model.linear.parameters import Parameters
from ..._model.predictor import Predictor
from ..._model.terms import LACK_OF_FIT, parse_terms, term_labels
from ..._model.variances import Variances, error_term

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
    of_data = [
        "Rows used",
        "Covariates",
        "Subjects",
        "Within subjects",
        "Between subjects",
    ]
    return Sample(
        cells, None, profiles, {key: facts[key] for key in of_data if key in facts}
    )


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
    state["_locations"] = None
    return FittedModel(
        cells,
        terms,
        coefficients,
        variances,
        predictor,
        robust_method=state["method"].upper(),
    )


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
    weights = (
        "equal"
        if "equal weights" in report.facts.get("Averaged over", "")
        else "proportional"
    )
    alpha = float(report.facts["Level"].split(",")[0])
    contrasts = "pairwise" if "(pairwise)" in report.facts["Family"] else {}
    question = Question(
        contrasts, None, state["factors"], state["by"], weights, alpha=alpha
    )
    try:
        family = make_family(model, question)
    except ValueError:
        return None
    means = ComparedMeans.of(model, family, question)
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
        terms = sample.list_terms(state["terms"], state["max_order"])
        if term_labels(terms, sample.cells.names) == list(tested):
            return sample.stated_terms(terms, state["terms"], state["max_order"])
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
        model = fit_unequal_variances(
            sample, terms if sample.profiles else predictor.terms, by_precision=True
        )
        pool = state.pop("_pool_fields", None)
        model = replace(
            model,
            draws=BootstrapDraws(
                state["df_correction_"],
                pool
                and ResidualPool(
                    *(pool[name] for name in ("pool", "n", "cell", "to_slopes"))
                ),
            ),
        )
    else:
        model = (fit_least_squares if pools else fit_unequal_variances)(sample, terms)
    state["_model"] = replace(model, predictor=predictor or model.predictor)
    if "ComparisonEstimator" in kinds:
        del state["_stated_terms"]
        state["_means"] = _compared_means(state, model)
    if sample.cells.covariates and not pools and not _has_own_slopes(model):
        state["_report"].notes.append(_STORED_VARIANCES)
