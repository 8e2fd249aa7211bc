"""A result that is made of several runs: a difference between species, or an energy at the basis-set limit.

deck (plan, balance) -> the next run (schedule) -> `calculate` (runner) -> a row (records, table) -> estimate, report
"""
