"""What the paper's channel, the capacity and the uplink share: one objective f(λ, S), and the methods that solve it.

In NumPy:
    normal_form.py     the objective, and a problem's links and limits in units of 1. Read this first
    reduction.py       a smaller problem with the same optimum
    sizes.py           how large a problem each method takes
    methods.py         a compiled solver as a record, and the route that a stack takes through its programs

Kernels, which are written once for a number or a pack of them, and compiled:
    workspace.py       a problem with its present prices and covariances
    objective.py       f, its minimum over two prices, and the two bounds on the optimum
    water_filling.py   effective channels, the water-fill, and the downlink's two methods that are made of them
    newton.py          the interior-point method, for any problem
    newton_system.py   the linear system of one of its steps
    beams.py           the precoders of an answer, and their rates

In cvxpy:
    convex.py          the maximum of f at fixed prices, which every reference solves
"""
