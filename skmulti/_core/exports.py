"""Write a table of results for a manuscript, in Markdown or LaTeX."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .messages import label

_HEADINGS = {
    "std_error": "SE",
    "statistic": "Statistic",
    "df_error": "Error df",
    "pvalue": "p",
    "adjusted_pvalue": "Adjusted p",
    "mc_error": "SE of p",
    "sum_sq": "Sum of squares",
    "partial_eta_sq": "Partial eta squared",
    "omega_sq": "Omega squared",
    "sphericity_pvalue": "Sphericity p",
    "df": "df",
    "n": "n",
    "z": "z",
}
# These columns share a unit, and so their decimals.
_LOCATIONS = {"estimate", "mean", "std_error", "shrunken"}
_LOCATIONS |= {
    f"{kind}{end}" for kind in ("", "t_", "bayes_") for end in ("lower", "upper")
}

_MARKDOWN = re.compile(r"([\\`*_|<>\[\]&$~#])")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "×": r"$\times$",
    "∞": r"$\infty$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "λ": r"$\lambda$",
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$"
        for letter in "αβγδεζηθικμνξπρστυφχψω"
    },
}


class Sheet(NamedTuple):
    """A table as text, before any escaping."""

    caption: str
    headings: list[str]
    rows: list[list[str]]
    is_numeric: list[bool]
    notes: Sequence[str]


def _decimals(values: Any, digits: int) -> int:
    """Those that show so many digits of the smallest typical value."""
    sizes = np.abs(np.asarray(values, dtype=float)).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not sizes.size:
        return 0
    typical = max(sizes.min(), np.median(sizes) / 10)
    return max(digits - 1 - int(np.floor(np.log10(typical))), 0)


def _number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return "∞" if value > 0 else "-∞"
    if decimals > 8 or abs(value) >= 1e9:
        return f"{value:.2e}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def _plain_text(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    return "" if pd.isna(value) else label(value)


def _column(name: str, table: pd.DataFrame) -> list[str]:
    values = table[name]
    if not pd.api.types.is_float_dtype(values):
        return [_plain_text(value) for value in values]
    if "pvalue" in name or name == "min_alpha":
        return ["<0.001" if value < 0.001 else _number(value, 3) for value in values]
    if name in ("df", "df_error", "n"):
        return [_number(value, 1).removesuffix(".0") for value in values]
    if name in _LOCATIONS:
        has_errors = "std_error" in table
        widths = (
            table["std_error"] if has_errors else (table["upper"] - table["lower"]) / 4
        )
        decimals = (
            _decimals(widths, 2) if np.isfinite(widths).any() else _decimals(values, 3)
        )
    elif name in ("statistic", "z", "epsilon") or name.endswith(("eta_sq", "omega_sq")):
        decimals = 2
    else:
        decimals = _decimals(values, 2 if name == "mc_error" else 3)
    return [_number(value, decimals) for value in values]


def make_sheet(
    title: str, facts: dict[str, str], table: pd.DataFrame, notes: Sequence[str]
) -> Sheet:
    """Round a table as a journal would, and say in its caption how it was made."""
    caption = " ".join(
        [f"{title}.", *(f"{name}: {text}." for name, text in facts.items())]
    )
    if "label" in table:
        columns = {"Contrast": list(table["label"])}
        table = table.drop(columns=["label", "group", "reference"], errors="ignore")
    else:
        columns = {
            str("Row" if name is None else name): [
                label(v) for v in table.index.get_level_values(j)
            ]
            for j, name in enumerate(table.index.names)
        }
    if "pvalue" in table:  # which says as much
        table = table.drop(columns="reject", errors="ignore")
    named = [_HEADINGS.get(n, str(n).replace("_", " ").capitalize()) for n in table]
    headings = [*columns, *named]
    texts = [*columns.values(), *(_column(name, table) for name in table)]
    is_numeric = [False] * len(columns) + [
        table[name].dtype.kind in "iuf" for name in table
    ]
    rows = [list(row) for row in zip(*texts, strict=True)]
    return Sheet(caption, headings, rows, is_numeric, notes)


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())


def to_markdown(sheet: Sheet) -> str:
    """A caption, a table with pipes, and any notes."""

    def escaped(text: str) -> str:
        return text if text == "<0.001" else _MARKDOWN.sub(r"\\\1", _one_line(text))

    rule = ["---:" if is_numeric else "---" for is_numeric in sheet.is_numeric]
    heading, *rows = (
        [escaped(text) for text in row] for row in [sheet.headings, *sheet.rows]
    )
    lines = [f"| {' | '.join(row)} |" for row in [heading, rule, *rows]]
    paragraphs = [escaped(sheet.caption), "\n".join(lines), *map(escaped, sheet.notes)]
    return "\n\n".join(paragraphs) + "\n"


def to_latex(sheet: Sheet) -> str:
    """A table environment that needs no package."""

    def escaped(text: str, is_numeric: bool = False) -> str:
        if is_numeric and text.startswith("-"):
            return f"$-${escaped(text[1:])}"
        return "".join(
            _LATEX.get(character, character) for character in _one_line(text)
        )

    heading, *rows = (
        " & ".join(map(escaped, row, sheet.is_numeric)) + r" \\"
        for row in [sheet.headings, *sheet.rows]
    )
    alignment = "".join("r" if is_numeric else "l" for is_numeric in sheet.is_numeric)
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{escaped(sheet.caption)}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        *(r"\hline", heading, r"\hline", *rows, r"\hline"),
        r"\end{tabular}",
        *(rf"\par\smallskip\raggedright {escaped(note)}" for note in sheet.notes),
        r"\end{table}",
    ]
    return "\n".join([*lines, ""])
