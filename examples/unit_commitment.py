"""Commit units over a day so that each one that runs can follow its share of the wind's error."""

import numpy as np
import pyomo.environ as pyo

from ccopf.pyomo import Gaussian, between, solve

#               Pmin  Pmax  $/MWh  $/h on  $/start
UNITS = {"coal": (150, 400, 18, 900, 4000), "gas": (60, 250, 32, 450, 900), "peaker": (10, 120, 70, 120, 150)}
NET_LOAD = [290, 330, 470, 610, 560, 380]  # MW, for blocks of four hours
WIND_STD = np.array([20, 25, 35, 45, 40, 30])
BLOCKS = range(len(NET_LOAD))

model = pyo.ConcreteModel()
model.error = Gaussian(mean=np.zeros(len(BLOCKS)), covariance=np.diag(WIND_STD**2))
model.on = pyo.Var(list(UNITS), BLOCKS, within=pyo.Binary)
model.start = pyo.Var(list(UNITS), BLOCKS, within=pyo.NonNegativeReals)
model.p = pyo.Var(list(UNITS), BLOCKS)
model.alpha = pyo.Var(list(UNITS), BLOCKS, within=pyo.NonNegativeReals)
model.rules, model.limit = pyo.ConstraintList(), pyo.Block(list(UNITS), BLOCKS)

cost = 0
for t in BLOCKS:
    model.rules.add(sum(model.p[unit, t] for unit in UNITS) == NET_LOAD[t])
    model.rules.add(sum(model.alpha[unit, t] for unit in UNITS) == 1)
    for unit, (least, most, energy, running, starting) in UNITS.items():
        on, output = model.on[unit, t], model.p[unit, t] - model.alpha[unit, t] * model.error[t]
        model.limit[unit, t].chance = between(least * on, output, most * on, epsilon=0.02)
        model.rules.add(model.start[unit, t] >= on - (model.on[unit, t - 1] if t else unit == "coal"))
        cost += 4 * (energy * model.p[unit, t] + running * on) + starting * model.start[unit, t]
model.cost = pyo.Objective(expr=cost)

solved = solve(model)
print(f"{solved.status}: {solved.objective:,.0f} $")
for unit in UNITS:
    outputs = [f"{model.p[unit, t].value:5.0f}" if model.on[unit, t].value else "  off" for t in BLOCKS]
    least = min(model.limit[unit, t].chance.probability() for t in BLOCKS)
    print(f"{unit:7}", *outputs, f" MW, within its limits with probability {least:.4f} or more")
