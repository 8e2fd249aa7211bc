# Initiator FCIQMC of N2. The full CI energy is -109.276527 hartree.
system:
  atoms: N 0 0 0; N 0 0 1.094338
  basis: cc-pvdz
  frozen_core: 2
method: {name: i-fciqmc}
population: {target: 5e4}
run: {target_error: 1e-4}
