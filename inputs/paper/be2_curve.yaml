# All-electron Be2 on the 2s and 2p valence CAS. The well is a few millihartree deep, hence the small error.
system:
  atoms: Be 0 0 0; Be 0 0 2.5
  basis: cc-pvtz
method: {name: mr-ccmc, truncation: 2}
references:
  cas: {electrons: 4, orbitals: 8}
run: {target_error: 5e-5}
