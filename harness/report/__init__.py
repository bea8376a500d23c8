"""From stored rows to a report. `build` says what it holds, under which of the `questions`, and writes it.

Each subject has a module with its summary, its tables, and its figures' data and drawing: `convergence`,
`exact_solvers`, `optima`, `precoder_shares`, `fairness` and `cognition_schemes`. The others serve them all.
"""
