"""Convert the attributes that release 0.1.0 stored to those of format 2."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core.summary import Summary
from ..._fit.unequal.fitter import fit_unequal_variances
from ..._model.coefficients import CellCoefficients
from ..._model.data.sample import Sample
from ..._model.predictor import Predictor
from ..._model.terms import parse_terms
from .format_2 import State, stored_cells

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
        predictor = fit_unequal_variances(
            Sample(cells), terms, by_precision=True
        ).predictor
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
