"""Full CI in a real basis, as a sum of increments that each take only as many natural orbitals as they need:

    E = CCSD + (E_1 - CCSD) + (CCSDT - E_1) + (CCSDTQ - CCSDT) + (full CI - CCSDTQ)

E_1 is the energy after the first iteration of the triples, which is much like that of CCSD(T).

Each difference is found in ever larger *subspaces*, and extrapolated in the occupation that those leave out. A *piece*
is one solver in one subspace. Frozen natural orbitals are those of Taube and Bartlett, Collect. Czech. Chem. Commun.
70, 837 (2005), and the extrapolation follows Landau et al., J. Chem. Phys. 132, 014109 (2010).
"""
