"""The paper's own problem: a `Channel`, the search over α, Algorithms 1 and 2, and the converse."""
