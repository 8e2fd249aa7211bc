# The exact energy of C2 in this basis, which is -75.728557 hartree.
system:
  atoms: C 0 0 0; C 0 0 1.2425
  basis: cc-pvdz
  frozen_core: 2
method: {name: fci}
run: {target_error: 1e-4}
