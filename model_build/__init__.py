"""Recordings and a recipe in, a float model out."""
