"""The best weighted sum rate of linear precoding. `proof.py` says what is proved, and `search.py` how it is found."""
