"""Trains every published recipe and writes the tables of docs/papers.md: `python -m benchmarks.papers DATA`."""
