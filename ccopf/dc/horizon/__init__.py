"""Several periods decided together: ramps, stores and commitment, each with its chance constraint.

The question
    model.py            what is asked, and what is given back
    solve.py            the entry point, `plan`
    units.py            the fleet's data, as tables of periods × units
The linear program
    program.py          a block for each period, and the rows that link them, written with linear.py
    commitment.py, ramps.py, storage.py, pick_up.py     those rows
    coupled.py          the cuts of their chance constraints, under the errors of totals.py
The search
    search.py           for a commitment and a lower bound, on relaxation.py, with identical.py and dive.py
    dispatch.py         the exact dispatch of one commitment
    least_unsafe.py     if there is no schedule
Bounded wind
    bounded.py          the same at given caps, with caps.py and sampled_totals.py
"""
