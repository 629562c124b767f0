"""All that a fitter is given of the data."""

from dataclasses import dataclass, field
from typing import Any

from ..._core.typing import Term
from ..terms import model_terms, with_strata_margins, within_part
from .cells import Cells
from .profiles import Profiles
from .rows import Rows


@dataclass(frozen=True)
class Sample:
    """The data of one fit."""

    cells: Cells  # with subjects, each of them counts once in a cell
    rows: Rows | None = None  # only `fit` without subjects has these
    profiles: Profiles | None = None  # with subjects
    facts: dict[str, str] = field(default_factory=dict)  # for the summary
    notes: list[str] = field(default_factory=list)  # what looks unintended
    is_partial: bool = False  # whether further chunks may follow

    def list_terms(self, specs: Any, max_order: Any) -> list[Term]:
        """The model that the parameters `terms` and `max_order` state."""
        cells = self.cells
        terms = model_terms(
            specs, max_order, cells.names, cells.covariates, cells.set_aside
        )
        if self.profiles is None:
            return terms
        within = self.profiles.within
        if specs is None:  # the between model holds the covariates in every stratum
            effects = [term for term in terms if term == within_part(term, within)]
            slopes = [tuple(sorted((k, *t))) for k in cells.covariates for t in effects]
            terms += [t for t in slopes if max_order is None or len(t) <= max_order]
        return with_strata_margins(terms, within)
