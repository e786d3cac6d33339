"""A linear program in HiGHS that grows by blocks of rows and columns, and re-solves warm."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ccopf.arrays import Bools, Floats, Ints
from ccopf.errors import Infeasible, SolverError, Unbounded
from ccopf.solvers.clock import Clock

NEGLIGIBLE = 1e-11  # a coefficient below this is left out
WATCH_SECONDS, STOP_SECONDS = 0.2, 3.0  # between looks at a search; and to wait for one that is told to stop

_Status = highspy.HighsModelStatus
_SEARCHED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kObjectiveTarget, _Status.kSolutionLimit)


@dataclass(frozen=True, eq=False)
class Vertex:
    value: Floats
    row_dual: Floats
    objective: float


@dataclass(frozen=True, eq=False)
class IntegerSearch:
    """What to ask of branch and bound. It ends at the `gap`, the `target` or the `nodes`, whichever comes first."""

    integers: Ints
    bounded: Ints  # columns that get the next two bounds in place of their own
    lower: Floats
    upper: Floats
    gap: float
    target: float = -np.inf  # an objective that is good enough
    nodes: int = 2**31 - 1
    start: Floats | None = None  # values of the integers that are known to be good
    seeks_solutions: bool = True  # or else the start is likely the best, and the time goes to the bound


class _Register:
    """Lasting numbers for rows or columns, whose places in HiGHS shift when others are deleted."""

    def __init__(self) -> None:
        self.alive = np.zeros(0, dtype=np.int64)
        self.place = np.full(1, -1, dtype=np.int32)  # the last entry gives −1 a place of −1

    def add(self, count: int) -> Ints:
        new = len(self.place) - 1 + np.arange(count)
        self.place = np.concatenate([self.place[:-1], len(self.alive) + np.arange(count), [-1]], dtype=np.int32)
        self.alive = np.concatenate([self.alive, new])
        return new

    def remove(self, numbers: Ints) -> Ints:
        places = np.sort(self.place[numbers[numbers >= 0]])
        self.alive = np.delete(self.alive, places)
        self.place[:] = -1
        self.place[self.alive] = np.arange(len(self.alive))
        return places

    def spread(self, values: list[float]) -> Floats:
        """By lasting number, with 0 for the deleted and at −1."""
        spread = np.zeros(len(self.place))
        spread[self.alive] = np.fromiter(values, float, len(values))
        return spread


class LinearProgram:
    def __init__(self, feasibility: float, is_scaled: bool = True) -> None:
        """A program that `is_scaled` already is spared HiGHS's own preparation, which is most of a small solve."""
        self._highs = highspy.Highs()
        bare = {
            "presolve": "off",
            "parallel": "off",
            "simplex_scale_strategy": 0,
            "dual_simplex_cost_perturbation_multiplier": 0.0,
        }
        options = {
            "output_flag": False,
            "small_matrix_value": 1e-12,
            "primal_feasibility_tolerance": max(feasibility, 1e-10),
            "mip_rel_gap": 1e-7,
            "simplex_dual_edge_weight_strategy": 1,
        }
        for name, value in (options | bare if is_scaled else options).items():
            self._highs.setOptionValue(name, value)
        self._columns, self._rows = _Register(), _Register()
        self._is_scaled, self._has_integers = is_scaled, False

    @property
    def column_count(self) -> int:
        """Of all that were ever added: every column's number is below it."""
        return len(self._columns.place) - 1

    def add_columns(
        self, cost: Floats, lower: ArrayLike, upper: ArrayLike, rows: Ints | None = None, values: Floats | None = None
    ) -> Ints:
        """New columns. Row i of `values` holds the entries of column i, and `rows` says where they go."""
        count = len(cost)
        if count:
            self._check(
                self._highs.addCols(count, cost, *_spread(count, lower, upper), *_pack(self._rows, count, rows, values))
            )
        return self._columns.add(count)

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, columns: Ints | None, values: Floats) -> Ints:
        """New rows, a row of `values` each. An entry at column −1 is left out."""
        count = len(values)
        if count:
            self._check(
                self._highs.addRows(count, *_spread(count, lower, upper), *_pack(self._columns, count, columns, values))
            )
        return self._rows.add(count)

    def add_matrix(self, lower: Floats, upper: Floats, matrix: sparse.csr_array) -> Ints:
        """New rows, from a sparse matrix over the columns' numbers."""
        starts, columns = matrix.indptr[:-1].astype(np.int32), self._columns.place[matrix.indices]
        self._check(self._highs.addRows(len(lower), lower, upper, matrix.nnz, starts, columns, matrix.data))
        return self._rows.add(len(lower))

    def set_integer(self, columns: Ints, is_integer: bool) -> None:
        self._has_integers = is_integer
        kinds = np.full(len(columns), is_integer, dtype=np.uint8)
        self._check(self._highs.changeColsIntegrality(len(columns), self._columns.place[columns], kinds))

    def delete(self, rows: Ints, columns: Ints) -> None:
        """Delete what is idle: HiGHS keeps the rest of its basis."""
        rows, columns = self._rows.remove(rows), self._columns.remove(columns)
        self._check(self._highs.deleteRows(len(rows), rows))
        self._check(self._highs.deleteCols(len(columns), columns))

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._check(self._highs.changeColsCost(len(columns), self._columns.place[columns], cost))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.changeColsBounds(len(columns), self._columns.place[columns], lower, upper))

    def set_row_bounds(self, rows: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._check(self._highs.changeRowsBounds(len(rows), self._rows.place[rows], *_spread(len(rows), lower, upper)))

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """An entry at column −1 is left out. HiGHS keeps its basis."""
        kept = columns >= 0
        places = self._rows.place[rows[kept]].tolist(), self._columns.place[columns[kept]].tolist()
        for status in set(map(self._highs.changeCoeff, *places, values[kept].tolist())):
            self._check(status)

    def is_basic(self, rows: Ints) -> Bools:
        """Whether these rows can be deleted without harm to the basis."""
        status, basic = self._highs.getBasicVariables()
        found = np.zeros(len(self._rows.alive), dtype=bool)
        if status == highspy.HighsStatus.kOk:
            found[-1 - basic[basic < 0]] = True
        return found[self._rows.place[rows]]

    def basis(self) -> object:
        return self._highs.getBasis()

    def return_to(self, basis: object) -> None:
        """Start the next solve from a basis of the same rows and columns."""
        self._highs.setBasis(basis)

    def padded(self, vertex: Vertex) -> Vertex:
        """With 0 for the columns and rows that were added since."""
        parts = (vertex.value, self._columns), (vertex.row_dual, self._rows)
        value, dual = (np.pad(part, (0, len(register.place) - len(part))) for part, register in parts)
        return Vertex(value, dual, vertex.objective)

    def start_cold(self) -> None:
        """Forget the basis, so that the next solve begins with a presolve."""
        self._highs.clearSolver()

    def solve_below(self, cutoff: float, clock: Clock) -> Vertex | None:
        """None if there is no solution. From a basis, it may also give up as soon as the objective passes `cutoff`."""
        self._highs.setOptionValue("objective_bound", cutoff)
        try:
            return self.solve(clock)
        except Infeasible:
            return None
        finally:
            self._highs.setOptionValue("objective_bound", np.inf)

    def solve(self, clock: Clock) -> Vertex:
        highs = self._highs
        for attempt in range(3):
            # The last try is cold, and by the interior-point method, which is sturdier near infeasibility.
            is_last = attempt == 2 and not self._has_integers
            highs.setOptionValue("solver", "ipm" if is_last else "choose")
            self._limit_time(clock)
            highs.run()
            status = highs.getModelStatus()
            if status in (_Status.kOptimal, _Status.kModelEmpty):
                solution = highs.getSolution()
                value, dual = self._columns.spread(solution.col_value), self._rows.spread(solution.row_dual)
                return Vertex(value, dual, highs.getObjectiveValue())
            if status == _Status.kTimeLimit:
                raise clock.expired()
            if status == _Status.kObjectiveBound:
                raise Infeasible("no solution is below the cutoff")
            if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
                raise Unbounded("the cost has no lower bound")
            # A warm basis can turn ill-conditioned; scaling and perturbation usually cure that.
            highs.setOptionValue("simplex_scale_strategy", 2)
            highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 1.0)
            if attempt and status == _Status.kInfeasible and not self._is_scaled:
                break
            if attempt:
                highs.clearSolver()
        kind = Infeasible if status == _Status.kInfeasible else SolverError
        raise kind(f"HiGHS stopped with the status {highs.modelStatusToString(status)!r}")

    def branch_and_bound(
        self, search: IntegerSearch, seconds: float, watch: Callable[[float, float], None]
    ) -> tuple[Vertex | None, float]:
        """The best solution found in time, and a lower bound, which is infinite if there can be none.

        It works on a copy, so the program keeps its basis. `watch` is told the best objective and the bound so far.
        """
        highs, place = highspy.Highs(), self._columns.place
        options = {
            "output_flag": False,
            "time_limit": seconds,
            "mip_rel_gap": search.gap,
            "objective_target": search.target,
            "mip_max_nodes": search.nodes,
            "mip_pscost_minreliable": 1,  # strong branching is dear on rows of many cuts
        }
        if not search.seeks_solutions:
            options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(self._highs.getLp())
        count = len(search.integers)
        highs.changeColsBounds(len(search.bounded), place[search.bounded], search.lower, search.upper)
        highs.changeColsIntegrality(count, place[search.integers], np.ones(count, dtype=np.uint8))
        if search.start is not None:
            highs.setSolution(count, place[search.integers], search.start)
        _run_watched(highs, watch)
        if highs.getModelStatus() == _Status.kInfeasible:
            return None, np.inf
        info = highs.getInfo()
        bound = info.mip_dual_bound if highs.getModelStatus() in _SEARCHED else -np.inf
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return None, bound
        found = self._columns.spread(highs.getSolution().col_value)
        return Vertex(found, np.zeros(0), info.objective_function_value), bound

    def _limit_time(self, clock: Clock) -> None:
        """HiGHS holds a linear program's limit against all runs so far, but an integer one's against that run alone."""
        if self._has_integers:
            # HiGHS would first try to complete the last solution, in a search that gets the whole limit too.
            self._highs.clearSolver()
        spent = 0.0 if self._has_integers else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", spent + clock.remaining())

    @staticmethod
    def _check(status: "highspy.HighsStatus") -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused a coefficient; look for figures of extreme size in the case")


def _run_watched(highs: "highspy.Highs", watch: Callable[[float, float], None]) -> None:
    """HiGHS runs in a thread of its own, as this one must be free to take Ctrl-C and other signals."""
    stop, ended, bounds = threading.Event(), threading.Event(), [np.inf, -np.inf]

    def visit(event: "highspy.HighsCallbackEvent") -> None:
        bounds[:] = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        event.interrupt(stop.is_set())

    def run() -> None:
        try:
            highs.run()
        finally:
            ended.set()

    highs.cbMipInterrupt.subscribe(visit)
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        while not ended.wait(WATCH_SECONDS):
            watch(*bounds)
    finally:
        stop.set()
        thread.join(STOP_SECONDS)


def _spread(count: int, *bounds: ArrayLike) -> list[Floats]:
    return [np.full(count, bound, dtype=float) for bound in bounds]


def _pack(
    register: _Register, count: int, places: Ints | None, values: Floats | None
) -> tuple[int, Ints, Ints, Floats]:
    if places is None or values is None:
        return 0, np.zeros(count, np.int32), np.zeros(0, np.int32), np.zeros(0)
    kept = (np.abs(values) > NEGLIGIBLE) & (places >= 0)
    sizes = kept.sum(axis=1)
    indices = np.where(kept, register.place[places], 0)[kept]
    return len(indices), (sizes.cumsum() - sizes).astype(np.int32), indices, values[kept]
