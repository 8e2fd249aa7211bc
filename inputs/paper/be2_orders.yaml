# Be2 in 110 orbitals, growing from the reference at a shift of zero, as in the paper.
system:
  atoms: Be 0 0 0; Be 0 0 2.5
  basis: cc-pvqz
method: {name: mr-ccmc, truncation: 2, start: reference}
references:
  cas: {electrons: 4, orbitals: 8}
  screen: true
projector: {order: 2}
population: {initial: 5e4, target: 3e6}
