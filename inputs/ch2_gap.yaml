# The singlet-triplet gap of CH2 at the basis-set limit, to 0.1 kcal/mol (a few minutes)
system: {basis: cc-pvdz, basis_limit: true, frozen_core: auto}
species:
  singlet: {atoms: C; H 1 1.107; H 1 1.107 2 102.4, multiplicity: 1}
  triplet: {atoms: C; H 1 1.0753; H 1 1.0753 2 133.93, multiplicity: 3}
difference: {singlet: 1, triplet: -1}
method: {name: fci}
run: {target_error: 0.1 kcal/mol}
