# MR-CCMCSD of N2 on its six bonding and antibonding orbitals. Scan it with --vary bond=1.0:3.0:0.2.
system:
  atoms: N 0 0 0; N 0 0 1.1
  basis: cc-pvdz
  frozen_core: 2
  orbitals: {casscf: {electrons: 6, orbitals: 6}}
method: {name: mr-ccmc, truncation: 2}
references:
  cas: {electrons: 6, orbitals: 6}
run: {target_error: 2e-4}
