"""Strongly contracted NEVPT2 on the whole CI vector of a CASSCF, with no three- or four-particle density matrix.

Angeli, Cimiraglia and Malrieu, J. Chem. Phys. 117, 9138 (2002). It is a solver, but needs PySCF's full CI.
"""
