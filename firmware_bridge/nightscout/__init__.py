"""Nightscout, xDrip+ and Juggluco: their records, a polling link, and a simulated service."""
