"""Weighted minimum mean square error (Christensen and others, 2008; Shi and others, 2011).

A round takes the MMSE receivers U_k and the weights W_k = E_k⁻¹ of the present precoders, then the precoders that
minimise Σ w_k tr(W_k·E_k) within all limits, which cannot lower the weighted rate. Plain rounds crawl at high SNR, so
the receivers are taken a momentum step ahead, and a round that loses by that is dropped. It finds a local optimum:
the best of those reached from a few starts.

`any_network.py` states this for any network, and `round_kernels.py` is its round, compiled. `shortcut.py` serves the
commonest case, one budget and one antenna a user, with the starts compiled too. `method.py` chooses between them.
"""

MAX_ROUNDS = 100
MOMENTUM_DELAY = 3.0  # Nesterov's: after n good rounds the momentum is n / (n + 3)
BEHIND_TOL = 1e-5  # the relative gain of a round that keeps a run going while another is ahead
