"""Small systems on which one determinant, or a selection grown from it, leads to the wrong state."""

import re

import numpy as np
import pytest
import yaml
from built_systems import PI_FILLED, build
from fci_cases import TUNED
from lattices import hubbard
from pyscf import gto, mcscf, scf
from pyscf.tools import fcidump

import chebyqmc
from chebyqmc.io.table.reader import read_table
from chebyqmc.workflows.analysis import analyse

FCIQMC = {"name": "fciqmc"}
METHYLENE = {"atoms": "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", "basis": "sto-3g"}
OXYGEN = {"atoms": "O 0 0 0; O 0 0 1.21", "basis": "sto-3g"}
BEO = {"atoms": "Be 0 0 0; O 0 0 2.0", "basis": "sto-3g", "frozen_core": 2}
BROKEN_HF = {"atoms": "F 0 0 0; H 0 0 8", "basis": "sto-3g"}
NICKEL_HYDRIDE = {"atoms": "Ni 0 0 0; H 0 0 1.475", "basis": "6-31g", "spin": 1, "symmetry": "abelian"}


def run(system, method=FCIQMC):
    return chebyqmc.run({"system": system, "method": method, "run": {"seed": 1}}, threads=1)


def assert_right(result, exact, s_squared):
    assert result.reliable and result.error <= 1e-4
    assert abs(result.energy - exact) < 4 * result.error + 5e-8  # the exact values have seven decimals
    assert result.summary["s_squared"] == pytest.approx(s_squared, abs=0.03)


@pytest.fixture(scope="module")
def manganese_ion(tmp_path_factory):
    """The five d orbitals of Mn2+, with MS2=1, and the lowest energy of each multiplicity."""
    field = scf.ROHF(gto.M(atom="Mn 0 0 0", basis="def2-svp", charge=2, spin=5, verbose=0)).run(conv_tol=1e-11)
    exact = {}
    for unpaired in (5, 3, 1):
        cas = mcscf.CASCI(field, 5, ((5 + unpaired) // 2, (5 - unpaired) // 2))
        cas.fcisolver.nroots = 30
        spins = [cas.fcisolver.spin_square(vector, 5, cas.nelecas)[1] for vector in cas.run().ci]
        exact[unpaired + 1] = np.atleast_1d(cas.e_tot)[np.isclose(spins, unpaired + 1, atol=1e-3)][0]
    path, (h1e, core) = str(tmp_path_factory.mktemp("ion") / "d5.fcidump"), cas.get_h1eff()
    fcidump.from_integrals(path, h1e, cas.get_h2eff(), 5, 5, core, ms=1)
    return path, exact


@pytest.mark.parametrize(
    ("system", "exact", "s_squared"),
    [
        (BROKEN_HF, -98.4530868, 0),
        (BROKEN_HF | {"atoms": "F 0 0 0; H 0 0 5"}, -98.4530868, 0),
        ({"atoms": "Li 0 0 0; F 0 0 10", "basis": "sto-3g"}, -105.3023415, 0),
        (METHYLENE | {"multiplicity": 1, "irrep": "B1"}, -38.3685907, 0),
        (METHYLENE | {"multiplicity": 3, "spin": 0}, -38.4721193, 2),
        (OXYGEN | {"multiplicity": 1, "lz": 0}, -147.6861905, 0),
        (BEO, -88.2138758, 0),  # Pi, which is not the SCF's irrep
    ],
    ids=str,
)
def test_fciqmc_ends_on_the_right_state(system, exact, s_squared):
    assert_right(run(system), exact, s_squared)


def test_lithium_fluoride_comes_apart_into_atoms_with_both_1s_shells_frozen():
    """Each atom has one determinant left, and the lithium core is a little off the free atom's."""
    atoms = sum(scf.ROHF(gto.M(atom=atom, basis="sto-3g", spin=1, verbose=0)).kernel() for atom in ("Li", "F"))
    result = run({"atoms": "Li 0 0 0; F 0 0 10", "basis": "sto-3g", "frozen_core": 2})
    assert result.reliable and result.error < 1e-5
    assert 0 < result.energy - atoms < 1e-4


@pytest.mark.parametrize(
    ("system", "exact", "s_squared"),
    [
        ({"atoms": "V 0 0 0", "basis": "def2-svp", "spin": 3}, -942.8009587, 3.75),
        ({"atoms": "Mn 0 0 0", "basis": "def2-svp", "multiplicity": 6}, -1149.7839196, 8.75),
        (NICKEL_HYDRIDE, -1507.2761489, 0.75),
    ],
    ids=["V", "Mn", "NiH"],
)
def test_ccsd_of_a_metal_is_that_of_its_lowest_rohf(system, exact, s_squared):
    assert_right(run(system | {"frozen_core": 9}, {"name": "ccmc"}), exact, s_squared)


@pytest.mark.parametrize("orbitals", ["hf", "natural"])
def test_a_hubbard_ring_in_which_no_determinant_leads(orbitals, tmp_path):
    result = run({"fcidump": hubbard(tmp_path / "ring", (1, 6), 10), "orbitals": orbitals})
    assert_right(result, -1.6643627, 0)


@pytest.mark.parametrize("multiplicity", [2, 4, 6])
def test_each_spin_of_a_half_filled_shell(multiplicity, manganese_ion):
    path, exact = manganese_ion
    result = run({"fcidump": path, "multiplicity": multiplicity})
    assert_right(result, exact[multiplicity], (multiplicity**2 - 1) / 4)
    assert any("lower state exists: multiplicity 6" in text for text in result.warnings) == (multiplicity < 6)


def test_ms_alone_gives_the_lowest_spin_state_and_says_so(manganese_ion):
    path, exact = manganese_ion
    result = run({"fcidump": path})
    assert_right(result, exact[6], 8.75)
    assert any("S^2 = 8.75" in text and "system.multiplicity" in text for text in result.warnings)


def test_lower_states_are_named_with_keys_that_select_them():
    result = run(BEO | {"irrep": "A1"})
    assert_right(result, -88.1914471, 0)
    named = re.findall(r"lower state exists.*about (\S+) hartree.*: (\{.*\})", "\n".join(result.warnings))
    # The triplet's frozen core is that of its own SCF.
    for (energy, keys), exact, s_squared in zip(named, (-88.2138758, -88.2334373), (0, 2), strict=True):
        assert float(energy) == pytest.approx(exact, abs=1e-3)
        assert_right(run(BEO | yaml.safe_load(keys)), exact, s_squared)


@pytest.mark.parametrize("keys", [{}, {"occupation": PI_FILLED}], ids=bool)
def test_c2_at_equilibrium_raises_no_alarm(keys):
    assert build("C 0 0 0; C 0 0 1.2425", "cc-pvdz", frozen_core=2, **keys).warnings == ()


def test_a_named_determinant_of_a_higher_state_is_followed_and_not_trusted():
    """Both electrons of a broken H2 on one atom. No hopping is left to take them home."""
    system = {"atoms": "H 0 0 0; He 0 0 12", "charge": 1, "basis": "sto-3g", "determinant": {"alpha": [2], "beta": [2]}}
    result = run(system)
    assert not result.reliable and result.summary["stopped_by"] == "wrong_state"
    assert any("above a variational energy" in text for text in result.warnings)
    assert any("determinant: {alpha: [1], beta: [1]}" in text for text in result.warnings)


def test_a_vector_too_widely_spread_for_its_walkers_is_not_trusted(tmp_path):
    deck = {"system": {"fcidump": hubbard(tmp_path / "ring", (1, 14), 2)}, "method": {"name": "i-fciqmc"}}
    result = chebyqmc.run(deck | {"population": {"target": 2e4}, "run": {"seed": 1}}, output=tmp_path, threads=1)
    assert not result.reliable and result.summary["stopped_by"] == "wrong_state"
    assert any("orbitals: natural" in text for text in result.warnings)
    table = read_table(tmp_path / "chebyqmc.csv")
    assert analyse(table.frame, table.metadata).wrong_state


def test_natural_orbitals_cure_it(tmp_path):
    """The exact energy is PySCF's FCI."""
    result = run({"fcidump": hubbard(tmp_path / "ring", (1, 10), 2), "orbitals": "natural"})
    assert_right(result, -8.6384157, 0)
    assert sum(number > 1.8 for number in result.summary["natural_occupations"]) == 5


@pytest.mark.parametrize(
    ("system", "method", "message"),
    [
        (METHYLENE | {"multiplicity": 1, "irrep": "B1"}, "ccmc", "unpaired electrons of both spins.*use fciqmc"),
        (OXYGEN | {"multiplicity": 1, "lz": 0}, "ccmc", "unpaired electrons of both spins"),
        (METHYLENE | {"multiplicity": 1, "spin": 2}, "fciqmc", "cannot have 2Ms = 2"),
        (METHYLENE | {"multiplicity": 2}, "fciqmc", "cannot have multiplicity 2; here it must be odd"),
        (BROKEN_HF | {"multiplicity": 3, "determinant": {"alpha": [1], "beta": [1]}}, "fciqmc", "2 more electrons"),
    ],
)
def test_a_spin_that_cannot_be_had_is_refused(system, method, message):
    with pytest.raises(chebyqmc.InputError, match=f"system.multiplicity.*{message}"):
        run(system, {"name": method})


def test_a_quintet_just_above_the_singlet_is_kept_out_of_the_start():
    """A selection of single determinants mixes it in, which leaves the energy 0.04 millihartree high for long."""
    system, exact = TUNED["N2/6-31G, 3 Å"]
    deck = {"system": system, "method": {"name": "fciqmc"}, "population": {"target": 3e4}}
    result = chebyqmc.run(deck | {"run": {"iterations": 250, "seed": 1}}, threads=1)
    assert result.summary["s_squared"] < 0.01
    assert result.error < 5e-6 and abs(result.energy - exact) < 4 * result.error
