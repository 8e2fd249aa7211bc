# Ozone by MR-CCMC with its correction, in about a minute. The program chooses the references.
system:
  atoms: O 0 0 0.441224; O 0 1.082525 -0.220612; O 0 -1.082525 -0.220612
  basis: cc-pvdz
  frozen_core: 3
method: {name: mr-ccmc, correction: true}
run: {target_error: 3e-4}
