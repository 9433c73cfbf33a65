"""What every live source shares: reconnecting, clocks, and telling news from repeats."""
