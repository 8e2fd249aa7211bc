# The X 1Sigma_g+ state of C2, on orbitals averaged over the lowest three singlet Ag states. Scan it with --vary bond.
# The occupation keeps the pi_u orbitals in the primary reference.
system:
  atoms: C 0 0 0; C 0 0 1.2
  basis: cc-pvdz
  occupation: {A1g: 4, A1u: 4, E1ux: 2, E1uy: 2}
  orbitals: {casscf: {electrons: 8, orbitals: 8, states: 3}}
method: {name: mr-ccmc, truncation: 2}
references:
  cas: {electrons: 8, orbitals: 8}
run: {target_error: 2e-4}
