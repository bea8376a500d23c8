# forward mccbench.speed
