"""What the linear problems share: a form, one inequality, and its kernel. `inequality.py` is the place to start."""
