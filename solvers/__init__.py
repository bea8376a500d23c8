"""How it is solved. Start in `paper`, which has Algorithms 1 and 2.

`capacity`, `uplink` and `linear` are the problems of networks, and `precoders` are the baselines. `engine` has the
methods that the capacities share, `core` what every problem shares, and `lanes` the compiler.
"""
