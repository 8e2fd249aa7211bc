# The X, B and B' states of C2, which cross as the bond is stretched. Scan it with --vary bond=1.05:2.45:0.1.
system:
  atoms: C 0 0 0; C 0 0 1.25
  basis: cc-pvdz
  frozen_core: 2
  occupation: {A1g: 4, A1u: 4, E1ux: 2, E1uy: 2}
  irrep: Ag # of D2h, which holds both the Sigma states and the Delta state
  multiplicity: 1
method: {name: fci, states: 3}
run: {target_error: 5e-4}
