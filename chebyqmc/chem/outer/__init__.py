"""CCSD(T) in more orbitals than the solvers can hold, which measures what the outer ones of a large basis add."""
