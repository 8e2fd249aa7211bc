# Cyclobutadiene with all 20 of its valence electrons in 20 orbitals: a CASSCF, and then the exact energy in that space.
system:
  atoms: |
    C  0.675  0.785 0
    C -0.675  0.785 0
    C  0.675 -0.785 0
    C -0.675 -0.785 0
    H  1.440  1.548 0
    H -1.440  1.548 0
    H  1.440 -1.548 0
    H -1.440 -1.548 0
  basis: cc-pvdz
  orbitals: {casscf: {electrons: 20, orbitals: 20}}
  frozen_core: 4
  frozen_virtual: 52
method: {name: fci}
run: {target_error: 1e-3}
