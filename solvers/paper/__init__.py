"""The paper's problem: the sum capacity of a MIMO cognitive radio channel. Start reading here.

Soundararajan and Vishwanath (arXiv:0802.4233) have a primary and a cognitive link, with the budgets p_p and p_c. The
cognitive transmitter knows the primary's message. With G = [h_pp, h_cp/√α] and K = [0, h_cc/√α], their sum rate is

    min over α > 0  of  max over tr S1 + tr S2 ≤ p_p + α·p_c  of  log |I + G†·S1·G + K†·S2·K|

S1 and S2 are the receivers' covariances in the dual uplink, and α is the ratio of the budgets' Lagrange multipliers.

    alg1.py        Algorithm 1: water-fill, then minimise over α
    alg2.py        Algorithm 2: water-fill, then take one descent step in α
    in_numpy.py    both in plain NumPy and the paper's symbols, to copy and change
    search.py      the cvxpy search over α, which is the ground truth
    converse.py    the outer bound, which shows that the `cognitive` model's rate is the sum capacity
    problem.py     the two models, the table of solvers, and how an answer is judged
    answer.py      an answer (α, S1, S2), and the way between it and the engine's prices
    published.py   the two algorithms as solvers, with their iterates

The linear algebra behind each step is in `solvers/engine/`.
"""
