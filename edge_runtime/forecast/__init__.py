"""Events in, lines out: the window, features, learning and alert conditions. No I/O."""
