"""Dexcom Share and LibreLinkUp, through the libraries of `edgepred[cloud]`, and a simulator of each."""
