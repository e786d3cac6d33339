"""Tables of unlike time steps: a period takes the mean of the rows that it overlaps, weighted by time."""

from dataclasses import dataclass

import numpy as np

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import InputError
from ccopf.tables.times.stamps import DAY, HOUR
from ccopf.tables.times.timeline import Timeline

SAY_WHICH_END = 'say which in its heading, as with --column "time=time start" or "time=time end"'
GIVE_ZONES = "give each its zone, as in the heading time (UTC) or time (Europe/Berlin)"


@dataclass(frozen=True, eq=False)
class RowShares:
    """Which rows of a sheet make up each period. The arrays have an entry for each such pair, in time order."""

    count: int  # of periods
    period: Ints
    row: Ints
    share: Floats  # of the period
    resampled: str = ""  # averaged or held
    shows_ends: bool = False  # this table shows that the periods' own times are their ends

    @classmethod
    def one_each(cls, rows: Ints, shows_ends: bool = False) -> "RowShares":
        """From each period's row, or -1."""
        period = np.flatnonzero(rows >= 0)
        return cls(len(rows), period, rows[period], np.ones(len(period)), shows_ends=shows_ends)

    @property
    def is_covered(self) -> Bools:
        return np.isclose(np.bincount(self.period, self.share, self.count), 1)

    def rows_of(self, periods: Bools) -> Ints:
        return self.row[periods[self.period]]

    def means(self, values: Floats) -> Floats:
        """From a figure for each row to one for each period, which is NaN if any part of it has none."""
        means = np.full((self.count, values.shape[1]), np.nan)
        periods, first = np.unique(self.period, return_index=True)
        if len(periods):
            means[periods] = np.add.reduceat(values[self.row] * self.share[:, None], first)
        means[~self.is_covered] = np.nan
        return means


def differ_in_step(leader: Timeline, other: Timeline) -> bool:
    """Periods that mostly do not follow each other are single times, which are matched as they are."""
    if not leader.step or not other.step:
        return False
    own, theirs = (line.lengths(marks_ends=False) for line in (leader, other))
    is_steady = 2 * (np.diff(leader.elapsed) == own[:-1]).sum() > len(own) - 1 or len(own) == 1
    has_other_steps = max(own.max(), theirs.max()) > 1.5 * min(leader.step, other.step)
    return bool(is_steady and (abs(leader.step / other.step - 1) > 0.11 or has_other_steps))


def resample(leader: Timeline, other: Timeline) -> tuple[RowShares, list[str]]:
    """The shares of the other's rows in the leader's periods, and any warnings."""
    assert leader.step and other.step
    fine, coarse = (other, leader) if other.step <= leader.step else (leader, other)
    notes, spans, ends = [], {}, {}
    for line, partner in ((fine, coarse), (coarse, fine)):
        if line.given.is_step_guessed:
            raise InputError(
                f"{line.sheet.source}: no day has all its numbered periods, so their length is not known, and the "
                f"step of {partner.sheet.source} seems to differ; give a whole day, or one column time"
            )
        ends[line] = _marks_ends(line, partner)
        if ends[line] and not line.marks_ends:
            notes.append(f"{line.sheet.source}: each time is taken for its period's end; if not, {SAY_WHICH_END}")
        lengths = line.lengths(ends[line])
        start = line.elapsed - lengths * ends[line]
        spans[line] = np.array([start, start + lengths])
    if not (fine.has_zone and coarse.has_zone):
        spans[coarse] = _on_the_time_of(fine, coarse, spans[coarse])

    (start, end), (row_start, row_end) = spans[leader], spans[other]
    first = np.searchsorted(row_end, start, side="right")
    counts = np.maximum(np.searchsorted(row_start, end) - first, 0)
    period = np.repeat(np.arange(len(start)), counts)
    at = first[period] + np.arange(len(period)) - (np.cumsum(counts) - counts)[period]
    overlap = np.minimum(end[period], row_end[at]) - np.maximum(start[period], row_start[at])
    how = "averaged" if fine is other else "held"
    return RowShares(len(start), period, other.rows[at], overlap / (end - start)[period], how, ends[leader]), notes


def _marks_ends(line: Timeline, partner: Timeline) -> bool:
    """Times are starts, unless the table says otherwise, or only as ends do they fill its partner's span or days."""
    assert line.step and partner.step
    if line.marks_ends or line.given.marks_starts or line.step >= DAY - HOUR:
        return line.marks_ends
    own, theirs = (each.elapsed if line.has_zone and partner.has_zone else each.clock for each in (line, partner))
    their_start = theirs[0] - partner.step * partner.marks_ends
    if own[0] == their_start:
        return False
    their_end = theirs[-1] + partner.step * (not partner.marks_ends)
    fills_days = line.clock[0] % DAY == line.step and line.clock[-1] % DAY == 0
    if fills_days or (own[0] - line.step == their_start and own[-1] == their_end):
        return True
    # A finer table that begins one step late and stops early, as actuals do, may lack a row or mark ends.
    if line.step < partner.step < DAY - HOUR and own[0] - line.step == their_start and own[-1] < their_end - line.step:
        if (own[-1] - their_start) % partner.step == 0:
            return True
        if (line.clock[-1] + line.step) % DAY:
            raise InputError(
                f"{line.place(0)}: {line.quoted(0)} may be a period's start or its end, as it is one step after "
                f"{partner.sheet.source} begins; {SAY_WHICH_END}"
            )
    if partner.marks_ends and line.clock[0] % DAY:
        raise InputError(
            f"{line.place(0)}: {line.quoted(0)} may be a period's start or its end, and {partner.sheet.source} marks "
            f"the end of each period; {SAY_WHICH_END}"
        )
    return False


def _on_the_time_of(fine: Timeline, coarse: Timeline, spans: Floats) -> Floats:
    """The coarse table's starts and ends in the fine one's elapsed time, where only their clocks can be compared."""
    assert coarse.step

    def fine_offsets(clock: Floats) -> Floats:
        at = np.searchsorted(np.maximum.accumulate(fine.clock), clock)
        return (fine.elapsed - fine.clock)[np.minimum(at, len(fine.clock) - 1)]

    if coarse.step > HOUR:  # it cannot show a change of the clocks, so a day may have 23 hours or 25
        clock = spans - (coarse.elapsed - coarse.clock)
        return clock + fine_offsets(clock)
    shifts = fine_offsets(coarse.clock) - (coarse.elapsed - coarse.clock)
    is_shared = (fine.clock[0] <= coarse.clock) & (coarse.clock <= fine.clock[-1])
    if not is_shared.any():
        return spans + shifts[0]
    shift = shifts[is_shared][0]
    # The hours next to a change may differ, as a start and an end lie on its two sides.
    differs = is_shared & (shifts != shift)
    run = int(2 * HOUR / coarse.step) + 1
    lasting = np.flatnonzero(np.convolve(differs, np.ones(run), "valid") == run)
    if lasting.size:
        raise InputError(
            f"{coarse.place(lasting[0])}: before {coarse.quoted(lasting[0])}, only one of this table and "
            f"{fine.sheet.source} changes its clock for daylight saving; {GIVE_ZONES}"
        )
    return spans + shift
