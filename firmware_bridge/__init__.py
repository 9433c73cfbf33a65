"""Bytes and files in, typed readings and events out."""
