# MR-CCMCSD of C2 in a small basis. Solving the same equations exactly gives -75.6324064 hartree.
system:
  atoms: C 0 0 0; C 0 0 1.2
  basis: 6-31g
  frozen_core: 2
  occupation: {A1g: 4, A1u: 4, E1ux: 2, E1uy: 2}
method: {name: mr-ccmc, truncation: 2}
references:
  cas: {electrons: 8, orbitals: 8}
run: {target_error: 1e-4}
