"""What every problem shares. Start in `driver`, which leads from a `Problem` and a `Solver` to a certified result."""
