"""Speed and memory against their goals. `python -m benchmarks` measures the device path."""
