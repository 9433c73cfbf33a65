"""Recordings in files: the tidy CSV, vendors' exports, research sets and plain tables."""
