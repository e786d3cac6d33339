"""The report's pictures as matplotlib figures: call `.savefig(path)` on one, or show it in a notebook."""

from ccopf.report.figures.caps import caps, season_caps
from ccopf.report.figures.dispatch import dispatch, response
from ccopf.report.figures.network import network, outage
from ccopf.report.figures.plans import commitment, season_reserve, storage
from ccopf.report.figures.risks import flows, risk_and_rate
from ccopf.report.figures.schedule import season_generation, season_prices
from ccopf.report.figures.season import running_rates, season_congestion, season_cost, season_violations
from ccopf.report.figures.sweeps import beta_map, cost_curves
from ccopf.report.figures.system import risk_shares, system_costs
from ccopf.report.figures.varied import varied

__all__ = [
    "beta_map",
    "caps",
    "commitment",
    "cost_curves",
    "dispatch",
    "flows",
    "network",
    "outage",
    "response",
    "risk_and_rate",
    "risk_shares",
    "running_rates",
    "season_caps",
    "season_congestion",
    "season_cost",
    "season_generation",
    "season_prices",
    "season_reserve",
    "season_violations",
    "storage",
    "system_costs",
    "varied",
]
