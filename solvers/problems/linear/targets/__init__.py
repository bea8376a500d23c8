"""Rate targets under linear precoding: the best worst rate, and the least power. `judge.py` states what is proved."""
