"""Compiled from cython_ext/. Determinants are the rows of uint64 arrays: see propagation/bitstrings.py."""
