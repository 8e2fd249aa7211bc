# The singlet-triplet gap and J of planar [Cu2Cl6]2-, by NEVPT2 on its two magnetic orbitals (several minutes)
system:
  atoms: |
    Cu  1.720  0      0
    Cu -1.720  0      0
    Cl  0      1.540  0
    Cl  0     -1.540  0
    Cl  3.270  1.630  0
    Cl  3.270 -1.630  0
    Cl -3.270  1.630  0
    Cl -3.270 -1.630  0
  basis: def2-svp
  charge: -2
  multiplicity: [1, 3]
  frozen_core: auto
  orbitals: {casscf: {orbitals: [Cu 3dxy]}}
method: {name: nevpt2}
