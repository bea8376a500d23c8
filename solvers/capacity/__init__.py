"""The capacity of a downlink, which dirty-paper coding reaches.

problem.py       the problem, its table of solvers, and networks whose optimum is known
certificate.py   the proof: two bounds and a policy from any answer, in NumPy
judge.py         the same compiled, and the choice between the two
compiled.py      `auto`, `newton` and `iwf`, on the kernels of `solvers/engine/`
reference.py     `clarabel` and `scs`, the ground truth
relaxed.py       bounds for senders that are not nested, where the capacity is not known
"""
