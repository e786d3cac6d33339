"""Many solves of one case, side by side and resumable."""

from collections.abc import Iterable, Mapping
from typing import Any

from ccopf.api.delivery import Share, warn
from ccopf.api.installed import require_solver
from ccopf.errors import public
from ccopf.folders.checkpoints import KeptPoints
from ccopf.folders.contents import write_sweep
from ccopf.folders.folder import SWEEP, Folder, resuming, target_folder
from ccopf.formats.cases import CaseSource
from ccopf.options.describing import documented
from ccopf.options.lists import plan
from ccopf.options.reading import read_running
from ccopf.results.sweep import Sweep
from ccopf.study.sweep import prepare, run_sweep
from ccopf.tables.renaming import renaming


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
    running = read_running({"jobs": jobs, "scheduler": scheduler})
    target = None if out is None else target_folder(out, SWEEP)
    require_solver(planned.points[0].options.solver)
    with renaming(planned.points[0].options.column):
        job, shared, variants = prepare(case, planned)

    if target is None:
        swept = run_sweep(job, planned, running, None)
    else:
        from ccopf.report.html.reports import report_page

        with resuming(target, SWEEP, shared, variants):
            swept = run_sweep(job, planned, running, KeptPoints(target))
            write_sweep(swept, target, report_page(swept))
    warn(swept.warnings)
    return swept
