"""Draw whole days of errors that run on from hour to hour, follow a schedule through each, and count."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccopf.arrays import Bools, Floats
from ccopf.results.kinds import ENERGY, RAMP
from ccopf.uncertainty.history import History
from ccopf.uncertainty.sampling import Samples
from ccopf.uncertainty.wind import Wind
from ccopf.validation.days import energy_after, energy_overload, most_output, ramp_overload
from ccopf.validation.dc import count_intact
from ccopf.validation.flows import DcResponse
from ccopf.validation.outages import count_outages
from ccopf.validation.tally import Counts, Tally


@dataclass(frozen=True, eq=False)
class Day:
    """Periods that follow each other. A unit that is off is out of its period's grid."""

    responses: Sequence[DcResponse]
    hours: float
    has_started: Bools  # a row a period, and a column for each generator of the case
    will_stop: Bools
    before: DcResponse | Floats  # the period before, or else each generator's output in it; NaN for no ramp
    energy_mwh: Floats  # of each store, at the start


def count_days(day: Day, autocorrelation: float, count: int, rng: np.random.Generator) -> Iterator[Counts]:
    """Each period's violations, over `count` days. Ramps are tallied by the case's rows."""
    earlier = [day.before] if isinstance(day.before, DcResponse) else []
    winds = [response.wind for response in (*earlier, *day.responses)]
    draws = draw_days(winds, autocorrelation**day.hours, count, rng)
    last = _outputs(day.before, next(draws)) if isinstance(day.before, DcResponse) else day.before[:, None]
    energy = day.energy_mwh[:, None]
    for at, (response, errors) in enumerate(zip(day.responses, draws, strict=True)):
        grid, output = response.network.grid, _outputs(response, errors)
        units, stores = grid.case.generators, grid.case.stores
        overloads = {RAMP: ramp_overload(units, day.hours, last, output)}
        if stores:
            energy = energy_after(stores, day.hours, energy, output)
            overloads[ENERGY] = energy_overload(stores, energy)
        tallies = {kind.name: Tally(len(overload), grid.tolerance_mw) for kind, overload in overloads.items()}
        failed = np.any([tallies[kind.name].add(slice(None), own) for kind, own in overloads.items()], axis=0)

        # The loads' errors are among these already, so none are to be drawn beside them.
        samples = Samples(replace(response.wind, loads=None), count, history=History("", errors))
        pairs = None
        if response.outages:
            (counter,) = count_outages([response], samples)
            failed, pairs = failed | counter.violated, counter.tally

        most = most_output(units, day.hours, day.has_started[at], day.will_stop[at])
        grid = replace(grid, generators=replace(grid.generators, p_max=most[grid.generator_row]))
        counts = count_intact(replace(response, network=replace(response.network, grid=grid)), samples, failed)
        yield replace(counts, tallies=counts.tallies | tallies, pairs=pairs)
        last = output


def draw_days(winds: Sequence[Wind], persistence: float, count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Each period's errors, a row a day.

    The farms' standard scores are an AR(1) process with this lag-one correlation. The loads' are independent.
    """
    scores = rng.standard_normal((count, winds[0].count))
    for wind in winds:
        of_loads = rng.standard_normal((count, wind.source_count - wind.count))
        yield wind.source_mean_mw + wind.from_scores(np.hstack([scores, of_loads]))
        scores = persistence * scores + np.sqrt(1 - persistence**2) * rng.standard_normal(scores.shape)


def _outputs(response: DcResponse, errors: Floats) -> Floats:
    grid = response.network.grid
    output = np.full((len(grid.case.generators.bus), len(errors)), np.nan)
    output[grid.generator_row] = response.outputs(response.reaching(errors))
    return output
