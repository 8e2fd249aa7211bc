# The paper's headline calculation: all-electron MR-CCMCSD on the full valence CAS, in Lz orbitals.
# Without the projector line it takes quasi-Newton steps, and finishes several times sooner.
system:
  atoms: C 0 0 0; C 0 0 1.2
  basis: cc-pvdz
  occupation: {A1g: 4, A1u: 4, E1ux: 2, E1uy: 2}
method: {name: mr-ccmc, truncation: 2}
references:
  cas: {electrons: 8, orbitals: 8}
projector: {order: 5}
run: {target_error: 5e-4}
