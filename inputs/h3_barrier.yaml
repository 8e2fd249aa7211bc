# The barrier of H + H2 at the basis-set limit, to 0.05 kcal/mol
system: {basis: cc-pvdz, basis_limit: true, unit: bohr}
species:
  saddle: {atoms: H 0 0 -1.757; H 0 0 0; H 0 0 1.757}
  H2: {atoms: H 0 0 0; H 0 0 1.401}
  H: {atoms: H 0 0 0}
difference: {saddle: 1, H2: -1, H: -1}
method: {name: fci}
run: {target_error: 0.05 kcal/mol}
