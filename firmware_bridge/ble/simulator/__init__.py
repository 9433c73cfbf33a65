"""A simulated sensor behind a simulated BlueZ, on a D-Bus of its own, so that the real bleak runs without a radio."""
