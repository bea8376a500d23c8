"""`wmmse` on vector lanes, for its commonest case: one budget, one tone, and users with one antenna each."""
