"""A plan that has no schedule at ε: the limits to blame, and the schedule that keeps the most of its margins.

In a period that must give way, all limits keep the same share of their margins, so that no one of them takes all the
risk. Limits that fail even at the forecast are widened by the fewest MW.
"""

from collections.abc import Iterator

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.dc.algorithms.period_block import PeriodBlock
from ccopf.dc.horizon.dispatch import PeriodModels, PlanDispatch, Proposal
from ccopf.dc.horizon.model import Blame
from ccopf.network.names import generator_name, reference_name, row_name
from ccopf.results.diagnosis import round_up
from ccopf.solvers.clock import Clock
from ccopf.solvers.highs import Vertex

SHARES = np.array([1, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 1e-6])  # tried in turn; a margin cannot be divided by 0
LACKS = {
    "ramp": "{name} lacks {amount:,g} MW of ramp",
    "energy": "{name} lacks {amount:,g} MWh of room for its energy",
    "final_energy": "{name} ends {amount:,g} MWh short of its final_mwh",
}


def least_unsafe(periods: PeriodModels, proposal: Proposal, clock: Clock) -> tuple[PlanDispatch, Floats, list[Blame]]:
    """The dispatch, the share of its margins that each period keeps, and the blame at the full margins."""
    step = np.zeros(len(proposal.on), dtype=np.int64)
    found = periods.dispatch(proposal, clock, SHARES[step])
    blame = sorted(_blame(found), key=lambda each: (each.period, -each.lacking))
    if not blame:
        return found, SHARES[step], blame
    bare = periods.dispatch(proposal, clock, SHARES[step - 1])
    # Giving up margins cannot cure what fails without any.
    is_hopeless, is_lost = _is_blamed(bare), ~is_balanced(bare)
    while True:
        gives_way = (_is_blamed(found) & ~is_hopeless) | (~is_balanced(found) & ~is_lost)
        gives_way[:-1] |= (gives_way & (step == len(SHARES) - 1))[1:]  # a ramp also has the last period's response
        gives_way &= step < len(SHARES) - 1
        if not gives_way.any():
            return found, SHARES[step].round(3), blame
        step += gives_way
        found = periods.dispatch(proposal, clock, SHARES[step])


def is_balanced(found: PlanDispatch) -> Bools:
    """The periods that meet their load, and whose shares add up to 1."""
    return np.array([np.abs(block.lacking(found.vertex)).max() <= block.tolerance for block in found.program.blocks])


def _is_blamed(found: PlanDispatch) -> Bools:
    return np.isin(np.arange(len(found.solutions)), [each.period for each in _blame(found)])


def _blame(found: PlanDispatch) -> Iterator[Blame]:
    program, vertex = found.program, found.vertex
    for period, block in enumerate(program.blocks):
        yield from _of_period(period, block, vertex)
    for kind, link in program.links.items():
        slack = link.slack(vertex)
        for at in np.flatnonzero(slack > link.tolerance):
            period, row = int(link.intervals.period[at]), int(link.intervals.unit[at])
            grid, place = program.blocks[period].problem.grid, int(program.units.place[period, row])
            name = generator_name(grid, place) if place >= 0 else row_name(grid.case, False, row)
            amount = round_up(float(slack[at]), grid)
            yield Blame(period, kind, row + 1, amount, LACKS[kind].format(name=name, amount=amount))


def _of_period(period: int, block: PeriodBlock, vertex: Vertex) -> Iterator[Blame]:
    problem, (short_mw, short_share) = block.problem, block.lacking(vertex)
    grid = problem.grid
    for island in np.flatnonzero(np.maximum(np.abs(short_mw), np.abs(short_share)) > block.tolerance):
        where = f" in the island of {reference_name(grid, int(island))}" if grid.island_count > 1 else ""
        if abs(short_mw[island]) > block.tolerance:
            amount = round_up(abs(float(short_mw[island])), grid)
            text = f"the units give {amount:,g} MW less than the load{where}; --shed-cost would shed it"
            if short_mw[island] < 0:
                text = f"the units and the wind give {amount:,g} MW more than the load{where}; --curtail-cost may help"
            yield Blame(period, "balance", None, amount, text)
        if short_share[island] > block.tolerance:
            share = float(short_share[island]) / block.unit
            amount = round_up(share * float(problem.response.reserve_mw[problem.island == island].max(initial=0)), grid)
            text = f"the units{where} lack the room for {share:.1%} of the response, about {amount:,g} MW of reserve"
            yield Blame(period, "reserve", None, amount, text)
    hard = block.monitored[np.isinf(problem.price[block.monitored])]
    hard = hard[np.unique(problem.rating_group[hard], return_index=True)[1]]
    for row, slack in zip(hard.tolist(), block.slack(vertex, hard).tolist(), strict=True):
        if slack > block.tolerance:
            family, member = problem.member(row)
            amount = round_up(slack, grid)
            for shortfall in family.describe(member, amount)[:1]:
                yield Blame(period, family.kind.name, shortfall.row, amount, shortfall.description)
