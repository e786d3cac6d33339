"""Wind that is cut off at 0 and at its capacity, and capped. docs/bounded.md gives the model and the method.

draws.py    samples of the available wind, and of what is delivered under given caps
tails.py    what those samples say of a limit at one dispatch
margins.py  convex margins that are fitted to that
fitting.py  the test of a dispatch on the samples, and the fits that it makes
model.py    the problem at given caps, and the solve that refits its margins until they hold
slopes.py   how the cuts and the cost change with the caps, or with the farms' σ
step.py     one step of the caps, by a linear program
search.py   the search for the caps
system.py   the system's risk, and a system-wide ε
answer.py   risks from fresh samples, and the tables
"""
