"""The units in which chemists quote energies, by the constants of CODATA 2018."""

PER_HARTREE = {"kcal/mol": 627.5094740631, "kJ/mol": 2625.4996394799, "eV": 27.211386245988, "per cm": 219474.6313632}
ELECTRON_MASSES_PER_DALTON = 1822.888486209
