"""`auto` on all the middle-sized PGLib cases, beside the two solvers that it could be told to use and a plain OPF."""

import math
from dataclasses import astuple, dataclass
from functools import partial

import ccopf
from benchmarks import peers, work
from benchmarks.grids import buses, pglib
from benchmarks.timing import Work, best_time, geometric_mean, measure, seconds, table, times

SMALLEST, LARGEST = 1_000, 14_000
TURNS = 3
NOTICEABLE = 0.2  # seconds, from which the choice of solver matters
QUICK_PROOF, OVER_PLAIN = 0.5, 5  # seconds, or times the plain OPF's
PATIENCE = 1.5  # another solver is stopped at this many times what `auto` took


@dataclass(frozen=True)
class Race:
    """Seconds. A run that was stopped, or failed, takes for ever."""

    solver: str | None  # that `auto` chose; None if there is no dispatch
    auto: float
    other: float  # the better of `highs` and `clarabel`
    plain: float


def race(name: str) -> Work:
    case = ccopf.load_case(name)

    def plain(solver: str, limit: float) -> float:
        taken, cost = best_time(partial(peers.plain_dc_opf, case, solver, limit), 1)
        return math.inf if cost is None else taken

    def other(solver: str, limit: float) -> float:
        taken, ending = best_time(work.dispatch(case, {"solver": solver, "time_limit": limit}), 1)
        return math.inf if ending == "failed" else taken

    def turn() -> Race:
        by_clarabel = plain("clarabel", work.PEER_LIMIT)
        best_plain = min(by_clarabel, plain("highs", min(by_clarabel, 5.0)))
        auto, ending = best_time(work.dispatch(case), 1)
        others = [other(solver, PATIENCE * auto) for solver in ("highs", "clarabel") if auto > NOTICEABLE]
        return Race(None if ending == "infeasible" else ending, auto, min(others, default=math.inf), best_plain)

    def run() -> Race:
        """They take turns, so that a slow spell of the machine falls on all alike."""
        turns = [astuple(turn()) for _ in range(TURNS)]
        solvers, *seconds_taken = zip(*turns, strict=True)
        return Race(solvers[0], *map(min, seconds_taken))

    return run


def every_grid() -> str:
    names = [name for suffix in ("", "api") for name in pglib(suffix, LARGEST) if buses(name) >= SMALLEST]
    races: dict[str, Race] = {name: measure(race, name, repeats=1).value for name in names}
    solved = {name: found for name, found in races.items() if found.solver}
    compared = {name: found.auto / found.plain for name, found in solved.items() if found.plain < math.inf}
    slow = {name: found for name, found in races.items() if found.auto > NOTICEABLE}
    lags = {name: found.auto / found.other for name, found in slow.items()}
    laggard, slowest = max(lags, key=lags.__getitem__), max(compared, key=compared.__getitem__)

    def cell(value: float, otherwise: str) -> str:
        return seconds(value) if value < math.inf else otherwise

    rows = [
        (
            name,
            found.solver or "no dispatch",
            seconds(found.auto),
            cell(found.other, "stopped" if name in slow else ""),
            cell(found.plain, "fails"),
            times(compared[name]) if name in compared else "",
        )
        for name, found in races.items()
        if compared.get(name, 0) > 1.5 or lags.get(name, 0) > 1 or found.auto > 0.5
    ]
    return (
        f"## Every grid\n\nThe {len(races)} typical and congested PGLib cases from {SMALLEST:,} to {LARGEST:,} buses, "
        f"timed as above but in one process a case, and the best of {TURNS} turns. {len(solved)} have a "
        "dispatch. For the others, the time is that to prove that there is none.\n\n"
        f"- On the {len(compared)} where the plain LP or QP ends too, ccopf with wind is "
        f"**{1 / geometric_mean(compared.values()):.2f}× as fast** in geometric mean. It is faster on "
        f"{sum(ratio < 1 for ratio in compared.values())}, and over 3× slower on "
        f"{sum(ratio > 3 for ratio in compared.values())}: at most {times(compared[slowest])}, on {slowest}.\n"
        f"- On the {len(slow)} that take over {NOTICEABLE} s, `auto` takes at most **{lags[laggard]:.2f}×** the time "
        f"of the better of `highs` and `clarabel`, on {laggard}. Those two are stopped at {PATIENCE}× its time.\n\n"
        "These take over 0.5 s, or over 1.5× the plain OPF, or longer than another solver:\n\n"
    ) + table(["Case", "`auto` takes", "Seconds", "Other solver", "Plain OPF", "Over plain"], rows)


def proofs(suffix: str) -> Work:
    """For each case that has no dispatch: the seconds to prove that, to explain it too, and of its plain OPF."""

    def run() -> dict[str, tuple[float, float, float]]:
        found = {}
        for name in pglib(suffix, LARGEST):
            case = ccopf.load_case(name)
            proof, ending = best_time(work.dispatch(case), 1)
            if ending == "infeasible":
                whole, plain = best_time(work.solve(case), 1)[0], math.nan
                if whole > QUICK_PROOF:
                    by_clarabel = best_time(partial(peers.plain_dc_opf, case, "clarabel", work.PEER_LIMIT), 1)[0]
                    plain = min(by_clarabel, best_time(partial(peers.plain_dc_opf, case, "highs", by_clarabel), 1)[0])
                found[name] = proof, whole, plain
        return found

    return run


def infeasible() -> str:
    found: dict[str, tuple[float, float, float]] = {}
    for suffix in ("", "api", "sad"):
        found |= measure(proofs, suffix, repeats=1).value
    slow = {
        name: (*each, max(QUICK_PROOF, OVER_PLAIN * each[2])) for name, each in found.items() if each[1] > QUICK_PROOF
    }
    proven, explained = (len(found) - sum(each[part] > each[3] for each in slow.values()) for part in (0, 1))
    rows = [(name, *map(seconds, each)) for name, each in slow.items()]
    return (
        f"## No dispatch\n\nOf the typical, `__api` and `__sad` PGLib cases up to {LARGEST:,} buses, {len(found)} have "
        f"no dispatch under the default wind. The target is to prove that in {OVER_PLAIN}× the time in which the plain "
        f"OPF ends, or in {QUICK_PROOF} s. **{proven} meet it.** With the whole diagnosis and the search for the least "
        f"ε, {explained} do. Each is run once, and these take over {QUICK_PROOF} s with their diagnosis:\n\n"
    ) + table(["Case", "Proof, s", "With its diagnosis, s", "Plain OPF, s", "Target, s"], rows)
