"""Add a limit on the total flow across an interface to the OPF, and see what it costs."""

import ccopf
from ccopf.pyomo import between, build_opf, solve_opf

# Branch rows 12, 24 and 41 leave the first of the RTS-96 grid's three areas, and row 118 enters it.
model = build_opf("case73_ieee_rts", epsilon=0.05)
export = sum(model.random_flow[row] for row in (12, 24, 41)) - model.random_flow[118]
model.interface = between(50, export, 150, epsilon=0.02)

result = solve_opf(model)
free = ccopf.solve("case73_ieee_rts", epsilon=0.05)
print(f"cost {result.cost:,.2f} $/h, against {free.cost:,.2f} $/h with no interface limit")
print(f"the interface holds with probability {model.interface.probability():.4f}")
print(f"a MW more of it would save {model.interface.shadow_price:.3f} $/h")
print(f"worst generator's rate out of sample: {result.validation.max_generator_violation_rate:.2%}")
