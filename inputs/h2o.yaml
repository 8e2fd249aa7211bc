# CCSD of water in a few seconds. PySCF's CCSD gives -76.23801446 hartree.
system:
  atoms: O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587
  basis: cc-pvdz
  frozen_core: 1
method: {name: ccmc, truncation: 2}
run: {target_error: 1e-4}
