"""Several periods decided together: ramps, stores and commitment, each with its chance constraint.

model.py        what is asked, and what is given back
units.py        the fleet's data, as tables of periods × units
program.py      one linear program: a block for each period, and the rows of the next three files
commitment.py   starts, stops and minimum times; the limits of a unit that may be off
ramps.py, storage.py, pick_up.py
coupled.py      the cuts of those chance constraints, under the errors of totals.py
dispatch.py     the exact dispatch of a given commitment
search.py       the search for a commitment, and its lower bound
solve.py        the entry point
"""
