"""FCIQMC and (multireference) coupled cluster Monte Carlo with a wall-Chebyshev projector."""

__version__ = "0.1.0"
