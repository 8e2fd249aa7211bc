"""`ccmc` and `mr-ccmc`: the choice of their solver, their references and their orbitals."""
