"""A season: a dispatch for each period, tested on what then happened.

In the order of the work:

- inputs: reads the case, the options and the series.
- periods: makes each period's request, as one solve would.
- blocks: solves the periods in turn; with learner and least_unsafe under --learn.
- outcome: replays a period's actuals on its dispatch, and makes its record.
- records, totals: what is kept of a period, and its sum over the season.
- assembly: the tables and the verdict.
- run: all of these, resumed from a folder or in parallel.
"""
