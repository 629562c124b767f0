"""Text stays within the figure and apart, and legends stay off the data."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.transforms import Bbox

from skmulti import Anova, MMLAnova, MMLContrasts
from skmulti.plot import GroupDisplay, InteractionDisplay
from tests.helpers import quietly, slow
from tests.plot.gallery import design, gallery

WITH_GROUPS = ["means", "groups", "contrasts", "fab", "positions", "lines", "power"]
OTHERS = ["null", "spread", "threshold", "prior", "volcano"]
CASES = [(name, 3) for name in WITH_GROUPS + OTHERS]
CASES += [(name, 40) for name in WITH_GROUPS]


def boxes(artists):
    shown = [artist for artist in artists if artist and artist.get_visible()]
    return [box for artist in shown if (box := artist.get_window_extent()).width]


def assert_inside(box, outer):
    assert (box.min >= outer.min - 1).all()
    assert (box.max <= outer.max + 1).all()


def assert_well_arranged(ax, room):
    ax.figure.draw_without_rendering()
    legend = boxes([ax.get_legend()])
    around = boxes([ax.title, ax.xaxis.label, ax.yaxis.label]) + legend
    ticks = []
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        pairs = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        labels = boxes(text for place, text in pairs if low <= place <= high)
        assert not any(a.padded(-1).overlaps(b.padded(-1)) for a, b in pairwise(labels))
        ticks += labels
    for box in around + ticks + boxes(ax.texts):
        assert_inside(box, room)
    for first, second in combinations([ax.bbox, *around], 2):
        assert not first.overlaps(second)
    assert not any(box.overlaps(tick) for box in legend for tick in ticks)
    for first, second in combinations(boxes(ax.texts), 2):
        assert not first.padded(-1).overlaps(second.padded(-1))


@pytest.mark.parametrize(("name", "n_groups"), CASES)
def test_a_new_figure_holds_labels_of_40_characters(name, n_groups):
    display = gallery(n_groups, 40)[name](None)
    assert_well_arranged(display.ax_, display.figure_.bbox)
    inches = display.ax_.bbox.size / display.figure_.dpi
    assert (inches > [3.5, 1.2]).all()


@pytest.mark.parametrize(
    ("name", "n_groups"),
    [slow(name, 40) for name in WITH_GROUPS]
    + [(name, 3) for name in ("threshold", "volcano", "means", "contrasts", "lines")],
)
def test_a_display_keeps_to_its_place_in_a_grid(name, n_groups):
    figure, axes = pyplot.subplots(1, 2, figsize=(12, 5.5), layout="constrained")
    display = gallery(n_groups, 40)[name](axes[1])
    assert display.ax_ is axes[1]
    assert figure.get_size_inches().tolist() == [12, 5.5]
    figure.draw_without_rendering()
    room = Bbox([[axes[0].bbox.x1, 0], figure.bbox.max])
    assert_well_arranged(display.ax_, room)
    assert (display.ax_.bbox.size / figure.dpi > 2).all()


@pytest.mark.parametrize("name", ["means", "positions"])
def test_shared_axes_whose_labels_are_hidden(name):
    axes = pyplot.subplots(2, 2, sharex=True, sharey=True)[1]
    gallery(3, 40)[name](axes[0, 1])
    axis = axes[1, 0].yaxis if name == "means" else axes[1, 0].xaxis
    assert [text.get_text()[:3] for text in axis.get_ticklabels()] == [
        "V00",
        "V01",
        "V02",
    ]


def test_a_later_tight_layout_cuts_nothing_off():
    figure, ax = pyplot.subplots()
    gallery(3, 40)["means"](ax)
    figure.tight_layout()
    assert_well_arranged(ax, figure.bbox)


def test_wrapping_loses_no_character():
    display = gallery(3, 40)["positions"](None)
    texts = display.ax_.get_xticklabels() + display.ax_.get_legend().get_texts()
    assert all("\n" in text.get_text() for text in texts)
    written = ["".join(text.get_text().split()) for text in texts]
    names = [*display.mean.index, *display.mean.columns]
    assert written == [name.replace(" ", "") for name in names]


def test_gene_names_stay_within_the_axes():
    display = gallery(3, 40)["volcano"](None)
    display.figure_.draw_without_rendering()
    assert len(display.labels_) > 2
    for box in boxes(display.labels_):
        assert_inside(box, display.ax_.bbox)


def test_too_many_names_are_thinned_and_the_axis_says_so():
    groups = np.arange(1000)
    display = GroupDisplay(groups, groups, groups).plot(
        pyplot.subplots(layout="constrained")[1]
    )
    step = int(np.diff(display.ax_.get_yticks())[0])
    assert display.ax_.get_ylabel() == f"(one in {step} is named)"
    assert_well_arranged(display.ax_, display.figure_.bbox)


def test_forty_lines_all_look_different():
    lines = [line[0] for line in gallery(40, 40)["lines"](None).lines_]
    assert len({(line.get_color(), line.get_marker()) for line in lines}) == 40


@pytest.mark.parametrize(
    "estimator", [MMLAnova(), MMLContrasts(n_resamples=19), Anova()]
)
def test_the_means_of_a_robust_estimator_are_called_so(estimator):
    with quietly():
        display = InteractionDisplay.from_estimator(estimator.fit(*design(3, 0)))
    is_robust = not isinstance(estimator, Anova)
    quantity = "Robust (MML) mean" if is_robust else "Mean"
    assert display.ax_.get_ylabel().startswith(quantity)
