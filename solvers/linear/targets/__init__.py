"""Rate targets under linear precoding: the best worst rate, and the least power. `proof.py` has what is proved."""
