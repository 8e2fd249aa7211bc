"""Full CI in a real basis, as a sum of increments that each take only as many natural orbitals as they need:

    E = CCSD + (E_3 - CCSD) + (CCSDT - E_3) + (E_4 - CCSDT) + (CCSDTQ - E_4) + (full CI - CCSDTQ)

E_3 and E_4 are the energies after the first iteration of the triples and of the quadruples. They are much like those
of CCSD(T) and CCSDT(Q).

Each difference is found in ever larger *subspaces*, and extrapolated in the occupation that those leave out. A *piece*
is one solver in one subspace. Frozen natural orbitals are those of Taube and Bartlett, Collect. Czech. Chem. Commun.
70, 837 (2005), and the extrapolation follows Landau et al., J. Chem. Phys. 132, 014109 (2010).
"""
