# The bond energy of N2 at the basis-set limit, to 0.3 kcal/mol (a few minutes)
system: {basis: cc-pvdz, basis_limit: true, frozen_core: auto}
species:
  n2: {atoms: N 0 0 0; N 0 0 1.0977}
  n: {atoms: N 0 0 0, multiplicity: 4}
difference: {n: 2, n2: -1}
method: {name: fci}
run: {target_error: 0.3 kcal/mol}
