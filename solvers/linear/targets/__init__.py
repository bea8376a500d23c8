"""Rate targets under linear precoding: the best worst rate, and the least power. `bounds.py` has what is proved."""
