"""Many solves of one case, side by side and resumable."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from ccopf.api.delivery import Folder, Share, target_folder, warn
from ccopf.api.installed import require_solver
from ccopf.errors import InputError, SolverError, public
from ccopf.folders import sweep_folder
from ccopf.folders.staging import check_target, locked
from ccopf.formats.cases import CaseSource
from ccopf.options.declared import Running
from ccopf.options.describing import documented
from ccopf.options.lists import Plan, plan
from ccopf.options.reading import read_values
from ccopf.results.result import Result
from ccopf.results.sweep import Sweep, tabulate
from ccopf.study.parallel import runners
from ccopf.study.sweep_job import SweepJob, failed_point, prepare, solve_point

log = logging.getLogger(__name__)


@public
@documented("sweep")
def sweep(
    case: CaseSource,
    *,
    epsilon: Share | Iterable[Share] | None = None,
    beta: Share | Iterable[Share] | None = None,
    formulation: str | Iterable[str] | None = None,
    system_epsilon: Share | Iterable[Share] | None = None,
    vary: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: Folder | None = None,
    **options: Any,
) -> Sweep:
    """Solve for every combination of the listed values, and test all the points on the same samples.

    A list may also be text, such as "1%,5%" or the range "FROM:TO:COUNT". With `out`, each point is kept as it
    ends, and a second call resumes. A point with no dispatch is a row of the table, and raises nothing.

    Parameters
    ----------
    case : path, name, Case, PYPOWER dict or pandapower network
        The grid, as for `load_case`.
    {options}

    Examples
    --------
    >>> import ccopf
    >>> swept = ccopf.sweep("case5_pjm", epsilon=[0.01, 0.1], samples=0)
    >>> swept.table["cost"].is_monotonic_decreasing
    True
    >>> swept = ccopf.sweep("case5_pjm", vary={"wind_share": [0.1, 0.2]}, samples=0)
    >>> swept.table["wind_share"].tolist()
    [0.1, 0.2]
    """
    listed = {"epsilon": epsilon, "beta": beta, "formulation": formulation, "system_epsilon": system_epsilon}
    planned = plan(options | listed, vary)
    running = read_values(Running, {"jobs": jobs, "scheduler": scheduler})
    if running.scheduler and running.jobs > 1:
        raise InputError("--jobs works on this machine and --scheduler on a cluster; give only one of the two")
    target = target_folder(out, is_sweep=True)
    require_solver(planned.points[0].options.solver)
    job, keys = prepare(case, planned)

    if target is None:
        swept = _finish(planned, job, running, {}, None)
    else:
        from ccopf.report.html.reports import report_page

        with locked(target):
            check_target(target, is_sweep=True)  # again, as reading the inputs took time
            done = sweep_folder.open_sweep(target, keys, [point.label for point in planned.points])
            swept = _finish(planned, job, running, done, target)
            sweep_folder.write_sweep(swept, target, report_page(swept))
    warn(swept.warnings)
    return swept


def _finish(planned: Plan, job: SweepJob, running: Running, resumed: dict[str, Result], target: Path | None) -> Sweep:
    """Solve the points that are not yet done, and keep each as it ends."""
    done, total = dict(resumed), len(planned.points)
    todo = [point for point in planned.points if point.label not in done]
    log.info("sweep", extra={"progress": (len(done), total)})
    try:
        with closing(runners.run(solve_point, job, todo, running.jobs, running.scheduler)) as finished:
            for point, answer in finished:
                result = failed_point(job, point, answer.message) if isinstance(answer, runners.Lost) else answer
                done[point.label] = result
                if target:
                    sweep_folder.keep_point(target, point.label, result)
                log.info("sweep", extra={"progress": (len(done), total)})
    except runners.ClusterLost as error:
        kept = f"{len(done)} of {total} points are kept in {target}, so run the same sweep again to resume"
        raise SolverError(f"{error}; {kept if target else 'give --out DIR to keep the points that end'}") from None
    labels = [point.label for point in planned.points]
    return tabulate(labels, [done[label] for label in labels], len(resumed), planned.varied)
