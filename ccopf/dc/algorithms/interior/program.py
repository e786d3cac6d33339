"""The problem in blocks, with the point that the interior-point method has reached.

Means are in MW, shares are unit·t, and costs are scaled so that a typical price is 1. The controls' blocks come first.

The network couples the blocks, in one of two forms that give the same steps. `PtdfForm` is the quicker for up to a few
hundred limits, and accurate to the end. `AngleForm` takes the same time for any number, but fails near the optimum.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats, Ints, ratio, stack, sum_by, take
from ccopf.chance.limits import FAR, Cuts
from ccopf.dc.algorithms.interior import start
from ccopf.dc.algorithms.interior.angle_form import AngleForm
from ccopf.dc.algorithms.interior.blocks import AUX, MEAN, SHARE, BlockCuts, plain_cuts
from ccopf.dc.algorithms.interior.ptdf_form import PtdfForm
from ccopf.dc.merit import price_scale
from ccopf.dc.model.problem import Problem
from ccopf.dc.model.solution import Duals

LEAST_DEPTH = 0.02  # a tangent is added once it cuts off this part of the slack that its limit seems to have
NO_BLOCK = -1


def free_variables(problem: Problem) -> Bools:
    """A row for the controls whose output is a decision, and one for those whose share is."""
    (lower, upper), (own_lower, own_upper), response = problem.output_bounds, problem.own_bounds, problem.response
    return np.array([upper > lower, response.is_allowed & (own_upper > own_lower) & (response.max_alpha > 0)])


class BlockProgram:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.controls, self.unit = problem, problem.controls.count, problem.response.unit
        self.is_free = is_free = free_variables(problem)
        self.values = start.middle(problem, is_free)  # a row for each of the three variables, and a column a block
        self.widest_mw = start.widest_mw(problem, is_free[MEAN])

        cost = problem.controls.cost
        self.scale = 1 / price_scale(problem, self.output)
        self.slope = self.scale * np.array([cost.linear, problem.response.price / self.unit])
        of_output = 2 * self.scale * cost.quadratic
        self.curvature = np.array([of_output, of_output * (problem.total_std / self.unit) ** 2])
        self.price = self.scale * problem.price  # of widening each limit
        self.has_pieces = is_free[MEAN] & np.isin(np.arange(self.controls), cost.piece_owner)

        self.powered = problem.quantities.powered_islands
        self.supply = problem.quantities.supply.toarray()[self.powered]
        self.totals = np.array([problem.quantities.demand_mw, self.unit * problem.response.is_decided])[:, self.powered]
        self.island_multiplier = np.zeros(self.totals.shape)
        self.island_multiplier[MEAN] = -1
        self.meshed = np.zeros(0, dtype=np.int64)  # the monitored limits that have a block of their own
        self.coupling: PtdfForm | AngleForm = PtdfForm(problem, self.meshed, is_free)

        # Each limit's mean is origin + gain × its block's, and its share gain × its block's.
        count, responders = len(problem.rows), np.flatnonzero(is_free[SHARE])
        own, radial = problem.own_row[responders], find_radial_limits(problem, is_free[MEAN] | is_free[SHARE])
        self.block, self.gain, self.origin = np.full(count, NO_BLOCK), np.ones(count), np.zeros(count)
        self.block[own], self.block[radial.limit], self.gain[radial.limit] = responders, radial.control, radial.gain
        self.origin[radial.limit] = self.rows()[0][radial.limit] - radial.gain * self.output[radial.control]
        self.is_monitored = np.isin(np.arange(count), own)

        zero, pieces = np.zeros(len(own)), start.pieces(problem, self.has_pieces, self.scale)
        # Each auxiliary variable starts on its cost's highest piece.
        heights = pieces.at(self.values) - pieces.bound
        self.values[AUX, pieces.block] = -np.inf
        np.maximum.at(self.values[AUX], pieces.block, heights)
        sides = self._tangents(own, zero + FAR, zero), self._tangents(own, zero - FAR, zero)
        self.cuts = start.centred(stack(*sides, start.bounds(problem, is_free), pieces), self.values, problem, is_free)

    @property
    def output(self) -> Floats:
        return self.values[MEAN, : self.controls]

    @property
    def alpha(self) -> Floats:
        return self.values[SHARE, : self.controls] / self.unit

    @property
    def cost(self) -> float:
        return self.scale * float(self.problem.controls.cost.total(self.output))

    @property
    def aux_price(self) -> Floats:
        price = self.price[self.meshed]
        return np.concatenate([self.has_pieces, np.where(price < np.inf, price, 0)])

    @property
    def widening(self) -> Floats:
        """Of every limit."""
        widening = np.zeros(len(self.block))
        widening[self.meshed] = np.maximum(self.values[AUX, self.controls :], 0)
        return widening

    def rows(self) -> tuple[Floats, Floats]:
        """The mean and the share of every limit, where the controls have taken it."""
        return self.problem.rows.at(self.problem.quantities.state(self.output, self.alpha))

    def monitored_rows(self) -> tuple[Ints, Floats, Floats]:
        """The monitored limits, with the means and the shares that their blocks give them. It needs no power flow."""
        limits = np.flatnonzero(self.is_monitored)
        mean, share = self.gain[limits] * self.values[:AUX, self.block[limits]]
        return limits, self.origin[limits] + mean, share / self.unit

    def place(self, mean: Floats, share: Floats) -> None:
        """Set the limits' blocks to these means and shares, which a power flow gave."""
        self.values[:AUX, self.controls :] = mean[self.meshed], self.unit * share[self.meshed]

    def monitor(self, limits: Ints, mean: Floats, share: Floats, least_room: Floats) -> None:
        """Give these limits their tangent here. One that fails starts as far inside as it is out."""
        if not len(limits):
            return
        self.is_monitored[limits] = True
        new = limits[self.block[limits] == NO_BLOCK]
        if len(new):
            self.block[new] = self.values.shape[1] + np.arange(len(new))
            values = np.array([mean[new], self.unit * share[new], np.zeros(len(new))])
            self.values = np.concatenate([self.values, values], axis=1)
            self.meshed = np.concatenate([self.meshed, new])
            self.coupling.add(new)
        tangents = self._tangents(limits, mean[limits], share[limits])
        slack = np.maximum(np.abs(tangents.at(self.values) - tangents.bound), least_room)
        mu, price = self.cuts.mu, self.price[limits]
        slack = np.maximum(slack, 2 * mu / price)
        self.cuts = stack(self.cuts, replace(tangents, slack=slack, multiplier=mu / slack))

        # A limit with a price starts all but unwidened, with most of that price still to spend.
        priced = np.flatnonzero(price < np.inf)
        if len(priced):
            blocks, dual = self.block[limits[priced]], (price - mu / slack)[priced]
            self.values[AUX, blocks] = widening = mu / dual
            self.cuts = stack(self.cuts, replace(plain_cuts(blocks, 0, aux=-1), slack=widening, multiplier=dual))

    def drop(self, idle: Bools) -> None:
        """Delete these of the limits that have a block of their own, with their cuts."""
        if not idle.any():
            return
        self.is_monitored[self.meshed[idle]], self.block[self.meshed[idle]] = False, NO_BLOCK
        kept = np.concatenate([np.ones(self.controls, dtype=bool), ~idle])
        cuts = take(self.cuts, kept[self.cuts.block])
        self.cuts = replace(cuts, block=(np.cumsum(kept) - 1)[cuts.block])
        self.values, self.meshed = self.values[:, kept], self.meshed[~idle]
        self.block[self.meshed] = self.controls + np.arange(len(self.meshed))
        self.coupling.keep(~idle)

    def refine(self, here: Cuts, tolerance: float) -> None:
        """Add those of these tangents, of monitored limits at this point, that their cuts so far miss by too much."""
        cuts, limits = self.cuts, here.limit
        cut_excess = cuts.at(self.values) - cuts.bound
        highest = np.full(len(self.block) + 1, -np.inf)  # the last is for the cuts of no limit
        np.maximum.at(highest, cuts.limit, cut_excess)
        nearest = np.zeros(len(highest), dtype=np.int64)
        is_highest = np.flatnonzero(cut_excess >= highest[cuts.limit])
        nearest[cuts.limit[is_highest]] = is_highest

        tangents = self._in_blocks(here)
        missed = tangents.at(self.values) - tangents.bound - highest[limits]
        is_deep = missed > np.maximum(LEAST_DEPTH * cuts.slack[nearest[limits]], tolerance)
        if is_deep.any():
            # It shares the multiplier of its nearest neighbour, so that the prices are hardly disturbed.
            neighbour = nearest[limits[is_deep]]
            cuts.multiplier[neighbour] /= 2
            new = replace(take(tangents, is_deep), slack=cuts.slack[neighbour], multiplier=cuts.multiplier[neighbour])
            self.cuts = stack(cuts, new)

    def duals(self) -> Duals:
        cuts, count = take(self.cuts, self.cuts.limit >= 0), len(self.block)
        energy, reserve = np.full((2, self.problem.grid.island_count), np.nan)
        energy[self.powered], reserve[self.powered] = -self.island_multiplier * [[1], [self.unit]] / self.scale
        # An interior point leaves a trace of a price on every limit. One that binds has more price than slack.
        binds = sum_by(cuts.limit, 1.0 * (cuts.multiplier > 1e-3 * cuts.slack), count) > 0
        weight, gain = cuts.multiplier * binds[cuts.limit] / self.scale, self.gain[cuts.limit]
        bound = cuts.bound + cuts.on_mean / gain * self.origin[cuts.limit]
        sides = (1, cuts.on_mean / gain, cuts.on_share * self.unit / gain, cuts.on_std, bound)
        return Duals(energy, reserve, *(sum_by(cuts.limit, weight * side, count) for side in sides))

    def _tangents(self, limits: Ints, mean: Floats, share: Floats) -> BlockCuts:
        return self._in_blocks(self.problem.limits.cuts(limits, mean, share))

    def _in_blocks(self, found: Cuts) -> BlockCuts:
        limits = found.limit
        gain, one = self.gain[limits], np.ones(len(limits))
        on_mean, on_share = gain * found.on_mean, gain * found.on_share / self.unit
        bound = found.bound - found.on_mean * self.origin[limits]
        on_aux = np.where(self.price[limits] < np.inf, -one, 0)
        return BlockCuts(self.block[limits], on_mean, on_share, on_aux, bound, found.on_std, limits, one, one)


@dataclass(frozen=True, eq=False)
class RadialLimits:
    """Hard limits that only one control moves, as on the line to a lone plant. They join that control's block."""

    limit: Ints
    control: Ints
    gain: Floats  # what a MW of the control adds to the limit


def find_radial_limits(problem: Problem, is_free: Bools) -> RadialLimits:
    """From three power flows, and no row of the PTDF.

    Give each control a tag, and inject 1, the tag and its square at all of them. A limit that feels one control alone
    carries g, g·tag and g·tag². With more, the three are in that proportion only by a fluke.
    """
    quantities, free = problem.quantities, np.flatnonzero(is_free)
    tags = np.sort(np.random.default_rng(0).uniform(1, 2, len(free)))
    injected = np.zeros((len(is_free), 3))
    injected[free] = tags[:, None] ** np.arange(3)
    gain, once, twice = (problem.rows.terms @ quantities.moved_by(injected)).T

    limit = np.flatnonzero(problem.is_shared & np.isinf(problem.price) & (np.abs(gain) > 1e-3))
    tag = ratio(once[limit], gain[limit])
    nearest = np.minimum(np.searchsorted(tags, tag - 1e-10), len(tags) - 1)
    is_radial = (np.abs(tags[nearest] - tag) < 1e-10) & (np.abs(twice[limit] / gain[limit] - tag**2) < 1e-10)
    return RadialLimits(limit[is_radial], free[nearest[is_radial]], gain[limit[is_radial]])
