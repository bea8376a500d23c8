"""The compiled method. `balancing.py` finds the uplink powers at fixed prices, and `pricing.py` moves the prices."""
