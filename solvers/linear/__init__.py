"""Linear precoding: the best sum rate, the best worst rate, and the least power."""
