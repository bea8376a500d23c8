"""A solver for the cooperative model: power grows where the gradient is above average."""

import numpy as np

import mccbench as mcc


def ascent(channel: mcc.Channel, options: mcc.Options) -> mcc.Answer:
    if options.model != "cooperative" or options.mu != 1:
        raise mcc.Unsupported("only the cooperative sum rate")
    n_pt, n_ct, n_pr, n_cr = channel.antennas
    links = np.block([[channel.h_pp, channel.h_cp], [np.zeros((n_cr, n_pt)), channel.h_cc]])
    is_primary = np.arange(n_pr + n_cr) < n_pr
    same_user = np.equal.outer(is_primary, is_primary)
    alpha, root, steps = 1.0, np.eye(n_pr + n_cr), options.extra.get("steps", 1000)
    for _ in range(steps):
        root = root * np.sqrt(channel.p_p + alpha * channel.p_c) / np.linalg.norm(root)  # spend the budget
        h, s = links / np.repeat([1, np.sqrt(alpha)], [n_pt, n_ct]), root @ root.conj().T
        inverse = np.linalg.inv(np.eye(n_pt + n_ct) + h.conj().T @ s @ h)
        gradient, load = h @ inverse @ h.conj().T * same_user, 1 - inverse.diagonal().real
        answer = mcc.Answer(alpha=alpha, s1=s[:n_pr, :n_pr], s2=s[n_pr:, n_pr:], iterations=steps)
        options.record(answer)
        root = root + gradient @ root * s.trace().real / load.sum()
        alpha = np.sqrt(alpha * load[n_pt:].sum() / load[:n_pt].sum() * channel.p_p / channel.p_c)
    return answer
