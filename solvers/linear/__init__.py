"""Linear precoding: the best sum rate, the best worst rate, and the least power.

All three work on the `form` of a network, and rest on one `inequality`, which is the place to start. `needs` is its
compiled twin. `targets/` solves for the needs, and `sum_rate/` bounds boxes of interference with them.
`power_control/` is a faster search for the sum rate of one-antenna pairs.
"""
