"""The times at which subjects were seen, and the covariance over them."""

from typing import NamedTuple

import numpy as np

from ..._core.typing import Floats, Ints
from ..._data.relations import Repeats
from ..._numerics.arrays import group_rows, ranks_within
from .covariances import FLOOR, Covariance, Free, Patterned

MAX_SERIES = 500  # rows of one subject
MAX_SERIES_WORK = 5_000_000_000  # distinct schedules times the cube of that


def classes_over_time(repeats: Repeats, row_class: Ints) -> tuple[Ints, Ints]:
    """Split the classes of variance into those of subjects and those of times."""

    def by(codes: Ints) -> Ints | None:
        own = np.zeros(codes.max() + 1, dtype=int)
        own[codes] = row_class
        return own if (own[codes] == row_class).all() else None

    if by(repeats.subject) is not None:
        return row_class, np.zeros(len(repeats.times), dtype=int)
    if (of_time := by(repeats.time)) is not None:
        return np.zeros_like(row_class), of_time
    raise ValueError(
        "With time, variance_by must be constant within a subject, or else follow from "
        "the time alone. Name such a factor, or leave time out."
    )


def _check_series(n_schedules: int, n_slots: int) -> None:
    if n_slots > MAX_SERIES or n_schedules * n_slots**3 > MAX_SERIES_WORK:
        raise ValueError(
            f"A subject has up to {n_slots:,} times, and the limit is {MAX_SERIES}, or "
            "fewer if many subjects have times of their own. Average neighbouring "
            "times, or leave time out and name it in covariates."
        )


class Schedules(NamedTuple):
    """Each subject's rows fill the *slots* of a schedule, which others may share."""

    repeats: Repeats
    correlation: str
    times: Ints  # schedules x slots
    of_subject: Ints
    slot: Ints  # of each row

    @classmethod
    def of(cls, repeats: Repeats, correlation: str) -> "Schedules":
        """An unstructured covariance has one schedule, of all the times."""
        n_subjects = int(repeats.subject.max()) + 1
        if correlation == "unstructured":
            every, first = np.arange(len(repeats.times)), np.zeros(n_subjects, int)
            return cls(repeats, correlation, every[None], first, repeats.time)
        order, slot = np.argsort(repeats.time), np.empty_like(repeats.time)
        slot[order] = ranks_within(repeats.subject[order])
        _check_series(1, int(slot.max()) + 1)
        times = np.zeros((n_subjects, slot.max() + 1), dtype=int)
        times[repeats.subject, slot] = repeats.time
        times = np.maximum.accumulate(times, axis=1)  # unused slots repeat the last
        of_subject, members = group_rows(list(times.T), n_subjects)
        _check_series(len(members), times.shape[1])
        return cls(repeats, correlation, times[members], of_subject, slot)

    @property
    def usual_gap(self) -> float:
        """The time that a lag of 1 stands for: a step of any grid, or a median gap."""
        gaps = np.diff(self.repeats.positions[self.times])
        gaps = gaps[gaps > 0]
        return float(gaps.min() if _are_whole(gaps / gaps.min()) else np.median(gaps))

    def lags(self, times: Ints) -> Floats:
        """The power of the correlation between each two of some times."""
        positions = self.repeats.positions[times] / self.usual_gap
        lags = np.abs(positions[..., None] - positions[..., None, :])
        if self.correlation == "compound":
            return np.sign(lags)
        return np.rint(lags) if _are_whole(lags) else lags

    def first_guess(self, rows: Ints, residuals: Floats, of_time: Ints) -> Covariance:
        """Estimate the errors' covariance from some rows' residuals, roughly."""
        time, n_times = self.repeats.time[rows], len(of_time)
        sizes = np.maximum(np.bincount(time, minlength=n_times), 1)
        variances = np.bincount(time, residuals[rows] ** 2, n_times) / sizes
        variances += 1e-3 * variances.mean() + FLOOR
        if self.correlation == "unstructured":
            profiles = np.zeros((len(self.of_subject), n_times))
            profiles[self.repeats.subject[rows], time] = residuals[rows]
            moments = profiles.T @ profiles / np.sqrt(np.outer(sizes, sizes))
            return Free.of(0.95 * moments + 0.05 * np.diag(variances), FLOOR)
        log_sd = np.log(np.bincount(of_time, variances) / np.bincount(of_time)) / 2
        lags, least, log_odds = self.lags(self.times), -1.0, 0.8
        if self.correlation == "compound":
            least, log_odds = -1 / (self.times.shape[1] - 1), 0.0
        elif not _are_whole(lags):  # a negative number has no fractional powers
            least, log_odds = 0.0, -0.5
        return Patterned(lags, of_time[self.times], least, np.append(log_sd, log_odds))


def _are_whole(values: Floats) -> bool:
    return bool(np.allclose(values, np.rint(values), rtol=0, atol=1e-6))
