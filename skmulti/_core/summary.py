"""The printable report that `summary()` returns."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from . import exports
from .messages import label

MAX_ROWS = 100


def _format(column: Any, value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not pd.api.types.is_float(value):
        return "" if value is None else label(value)
    if pd.isna(value):
        return "-"
    if column == "mc_error":
        return f"{value:.2g}"
    return f"{value:.4g}" if "pvalue" in str(column) else f"{value:.6g}"


class Summary:
    """A table of results with what a reader needs to interpret it.

    An estimator's `summary` method returns one. It prints as text, and shows as HTML
    in a notebook. Only the first rows of a long table are shown, but `table` has them
    all.

    Read more in :doc:`/guide/tables`.

    Attributes
    ----------
    title : str
        The name of the method.
    facts : dict of str to str
        The settings of the analysis, such as its level and the number of rows used.
    table : DataFrame
        The results, unrounded.
    notes : list of str
        Sentences on how to read the table, followed by any warnings from the fit.

    Examples
    --------
    >>> from skmulti import Anova
    >>> from skmulti.datasets import load_coagulation
    >>> data = load_coagulation()
    >>> summary = Anova().fit(data["diet"], data["time"]).summary()
    >>> summary.facts["Rows used"]
    '24 in 4 cells'
    """

    _n_shown = MAX_ROWS

    def __init__(
        self,
        title: str,
        facts: dict[str, str],
        table: pd.DataFrame,
        notes: Sequence[str] = (),
    ) -> None:
        self.title, self.facts, self.table = title, facts, table
        self.notes = list(notes)

    def _render(self, write: Callable[[pd.DataFrame], str]) -> tuple[str, list[str]]:
        shown = self.table.head(self._n_shown).drop(columns="label", errors="ignore")
        if {"reject", "pvalue"} <= set(
            shown
        ):  # "no" would suggest that a test was made
            tested = shown["pvalue"].notna()
            shown = shown.assign(reject=shown["reject"].astype(object).where(tested))
        columns = {name: [_format(name, v) for v in shown[name]] for name in shown}
        text = pd.DataFrame(columns, index=shown.index)
        notes = self.notes
        if len(shown) < len(self.table):
            n_rows = len(self.table)
            cut = (
                f"First {len(shown)} of {n_rows:,} rows; summary().table has them all."
            )
            notes = [cut, *notes]
        with pd.option_context("display.max_colwidth", None):
            return write(text) if len(text) else "(no rows)", notes

    def to_markdown(self) -> str:
        """Write the whole table in Markdown, with a caption that states the method.

        Numbers are rounded as a journal would, and labels are escaped.

        Returns
        -------
        str
            The text.
        """
        return exports.to_markdown(
            exports.make_sheet(self.title, self.facts, self.table, self.notes)
        )

    def to_latex(self) -> str:
        """Write the whole table in LaTeX, with a caption that states the method.

        Numbers are rounded as a journal would, and labels are escaped. No package is
        needed.

        Returns
        -------
        str
            The text.
        """
        return exports.to_latex(
            exports.make_sheet(self.title, self.facts, self.table, self.notes)
        )

    def __repr__(self) -> str:
        table, notes = self._render(pd.DataFrame.to_string)
        width = max(map(len, self.facts), default=0) + 1
        facts = [f"{key + ':':<{width}} {value}" for key, value in self.facts.items()]
        table = "\n".join(line.rstrip() for line in table.splitlines())
        heading = "\n".join([self.title, "=" * len(self.title), *facts])
        blocks = [heading, table, "\n".join(textwrap.fill(note, 88) for note in notes)]
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        table, notes = self._render(lambda text: text.to_html(escape=True, border=0))
        # Outside a notebook, no style sheet keeps the columns apart.
        table = table.replace("<td>", '<td style="padding-left:1em;text-align:right">')
        facts = "<br>".join(
            f"{escape(key)}: {escape(value)}" for key, value in self.facts.items()
        )
        footer = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
        # The classes stop MathJax from typesetting labels such as $x$.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self.title)}</strong><br>{facts}</p>"
            f"{table}{footer}</div>"
        )


class Analysis(NamedTuple):
    """The labelled results of a fit, which an estimator publishes."""

    title: str
    facts: dict[str, str]
    table: pd.DataFrame
    attributes: Mapping[str, Any]  # the other fitted attributes, by name
    notes: Sequence[str]  # what deserves a warning
    legend: Sequence[str] = ()  # how to read the table
    for_plots: Mapping[str, Any] = {}  # the fields of the `Fit` that these results fill
