"""A season: a dispatch for each period, tested on what then happened.

In the order of the work:

- inputs: reads the case, the options and the series; with history, where earlier rows stand in for --errors.
- periods: makes each period's request, as one solve would.
- blocks: takes the periods in turn, to decide and to score them.
- planner, outcome: decide a period and make its record, once; with learner and least_unsafe under --learn.
- bounded: the planner's solves under --bounded.
- plans: decides coupled periods instead, as coupling says, from the fleet_state; sampled tests them on drawn days.
- scoring: replays a period's actuals on that record, whenever they arrive.
- records, limits, numbering: what is kept of a period, and how its limits are numbered.
- totals, assembly: the tables and the verdict.
- fleet_scoring, fleet_tables: what coupled periods add to those.
- run: all of these, going on from a folder or in parallel.
- changes: whether new inputs may go on from a folder's.
- imported: completes the periods of a folder that ccopf 0.2 wrote.
- issued: one period as a `Result`.
"""
