"""The multiple-access channel with a budget for each user.

problem.py       the problem, its table of solvers, its normal form, and uplinks whose optimum is known
certificate.py   the proof, and the rates of anybody's precoders, in NumPy
compiled.py      `auto`, `newton` and `iwf`, on the kernels of `solvers/engine/`
reference.py     `clarabel` and `scs`, the ground truth
"""
