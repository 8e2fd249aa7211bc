from functools import cache
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chebyqmc.chem.references.build import build_reference_space
from chebyqmc.core.hamiltonian import DenseIntegrals, Determinant, Hamiltonian
from chebyqmc.errors import InputError
from chebyqmc.io.deck import load_deck


@cache
def no_repulsion(orbitals):
    pairs = orbitals * (orbitals + 1) // 2
    return DenseIntegrals((np.zeros(pairs * (pairs + 1) // 2),))


def model(energies, alpha, beta=None, irreps=0, lz=0, degenerate_sets=(), active_orbitals=None):
    """Electrons that do not interact, in orbitals of the given energies."""
    shape = (2, len(energies))
    h1e = np.stack([np.diag(energies).astype(float)] * 2)
    return SimpleNamespace(
        hamiltonian=Hamiltonian(
            0.0, h1e, no_repulsion(len(energies)), np.broadcast_to(irreps, shape), np.broadcast_to(lz, shape)
        ),
        spin_penalty=0.0,
        reference=Determinant(tuple(alpha), tuple(alpha if beta is None else beta)),
        irrep_names=["A"] * len(energies),
        degenerate_sets=degenerate_sets,
        natural_occupations=None,
        active_orbitals=active_orbitals,
    )


def space_of(system, truncation=2, **references):
    deck = load_deck({"method": {"truncation": truncation}, "references": references or None}, external_system=True)
    return build_reference_space(deck, system)


def cas(electrons, orbitals):
    return {"electrons": electrons, "orbitals": orbitals}


def strings(space):
    return ["".join("0ab2"[code] for code in alpha + 2 * beta) for alpha, beta in space.occupations]


FOUR_IN_SIX = model(range(6), [0, 1])
TRIPLET = model(range(6), [0, 1, 2], [0])


def test_a_single_reference():
    space = space_of(FOUR_IN_SIX)
    assert (strings(space), space.complete, space.spin_flip, space.warnings) == (["220000"], True, True, ())
    assert not space_of(TRIPLET).spin_flip


@pytest.mark.parametrize(
    ("system", "active", "expected"),
    [
        (FOUR_IN_SIX, cas(2, 2), ["220000", "2ab000", "2ba000", "202000"]),
        (FOUR_IN_SIX, cas(2, [1, 5]), ["220000", "a200b0", "b200a0", "020020"]),
        (model([-1, 5, -3, 1], [0, 2]), cas(2, 2), ["2020", "a02b", "b02a", "0022"]),  # as if sorted by irrep
        (model(range(4), [0, 1], active_orbitals=(0, 3)), cas(2, 2), ["2200", "a20b", "b20a", "0202"]),
        (TRIPLET, cas(2, 3), ["2aa000", "2a0a00", "20aa00"]),
        (TRIPLET, cas(4, 3), ["2aa000", "a2a000", "aa2000"]),
        (model(range(3), [0], []), cas(1, 2), ["a00", "0a0"]),
    ],
)
def test_which_orbitals_are_active(system, active, expected):
    space = space_of(system, cas=active)
    assert strings(space)[0] == expected[0]
    assert sorted(strings(space)) == sorted(expected)
    assert space.complete


@st.composite
def small_systems(draw):
    size = draw(st.integers(1, 6))
    occupied = st.sets(st.integers(0, size - 1), min_size=1).map(sorted)
    irreps, lz = (draw(st.lists(st.integers(*span), min_size=size, max_size=size)) for span in ((0, 3), (-1, 1)))
    return model(range(size), draw(occupied), draw(occupied), irreps, lz)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(small_systems(), st.booleans())
def test_a_cas_and_its_list_agree_with_plain_enumeration(system, screen):
    hamiltonian, primary = system.hamiltonian, system.reference
    spin_strings = (combinations(range(hamiltonian.orbitals), len(occupied)) for occupied in primary)
    every = [Determinant(*pair) for pair in product(*spin_strings)]
    expected = [one for one in every if not screen or hamiltonian.sector(one) == hamiltonian.sector(primary)]
    listed = [{"alpha": np.add(one.alpha, 1), "beta": np.add(one.beta, 1)} for one in every]
    for source in ({"cas": cas(sum(map(len, primary)), hamiltonian.orbitals)}, {"determinants": listed}):
        space = space_of(system, screen=screen, **source)
        found = [Determinant(*(tuple(np.flatnonzero(filled)) for filled in row)) for row in space.occupations]
        assert found[0] == primary
        assert sorted(found) == expected
        assert space.spin_flip == (primary.alpha == primary.beta)
        assert space.complete or screen


def test_bottom_and_top_follow_the_primary_and_not_the_orbital_order():
    system = model(range(8), [0, 1, 2, 4])
    space = space_of(system, truncation=3, cas=cas(6, 6), two_reference=True)
    assert (strings(space), space.complete, space.spin_flip) == (["22202000", "20020220"], False, True)
    assert not space.warnings
    assert "method.truncation to 3" in space_of(system, cas=cas(6, 6), two_reference=True).warnings[0]
    compressed = space_of(system, cas=cas(6, 6), compress=True).occupations
    levels = (compressed[:, None] & ~space.occupations).sum(axis=(2, 3)).min(axis=1)
    assert np.bincount(levels).tolist() == [2, 2 * 18]


@pytest.mark.parametrize(
    ("system", "references", "message"),
    [
        (FOUR_IN_SIX, {"cas": cas(6, 6)}, "only 4 are correlated"),
        (FOUR_IN_SIX, {"cas": cas(3, 3)}, "choose one of 2, 4"),
        (FOUR_IN_SIX, {"cas": cas(2, 6)}, "from 1 to 5 of the 6 correlated orbitals, not 6"),
        (FOUR_IN_SIX, {"cas": cas(2, [2, 7])}, "there is no orbital 7"),
        (FOUR_IN_SIX, {"cas": cas(2, [1, 2, 3])}, "has 4 electrons in orbitals [1, 2, 3], not 2"),
        (TRIPLET, {"cas": cas(2, 1)}, "from 2 to 5"),
        (TRIPLET, {"cas": cas(1, [2, 4])}, "open shells; add [3]"),
        (TRIPLET, {"cas": cas(4, 4), "two_reference": True}, "closed-shell"),
        (model(range(6), [0, 1, 2], [0, 1, 3]), {"cas": cas(6, 6), "compress": True}, "closed-shell"),
        (model([0, 1, 1], [0], degenerate_sets=[(1, 2)]), {"cas": cas(2, 2)}, "{electrons: 2, orbitals: [1, 2, 3]}"),
        (model([0, 0, 1], [0, 1], degenerate_sets=[(0, 1)]), {"cas": cas(2, [2, 3])}, "degenerate orbitals [1, 2]"),
        (model(range(20), range(10)), {"cas": cas(20, 20)}, "34,134,779,536 determinants"),
        (model(range(20), range(10)), {"cas": cas(20, 20), "screen": True}, "the limit is 1,000,000"),
        (model(range(14), range(7)), {"cas": cas(14, 14), "screen": True}, "keeps 11,778,624"),
        (FOUR_IN_SIX, {"determinants": [{"alpha": [1, 7], "beta": [1, 2]}]}, "determinants[1]: there is no orbital 7"),
        (FOUR_IN_SIX, {"determinants": [{"alpha": [3], "beta": [3]}]}, "the primary reference has 2 and 2"),
        (FOUR_IN_SIX, {"file": "absent.txt"}, "no such file of determinants"),
    ],
)
def test_an_impossible_space(system, references, message):
    with pytest.raises(InputError, match=r"deck: references\.") as error:
        space_of(system, **references)
    assert message in str(error.value)


def test_the_largest_spaces():
    space = space_of(model(range(12), range(6)), cas=cas(12, 12))
    assert space.occupations.shape == (853_776, 2, 12)
    assert space.complete
    assert len(space_of(model(range(20), range(10)), cas=cas(20, 20), two_reference=True).occupations) == 2


def test_a_list_gains_the_primary_and_loses_its_repeats():
    double = {"alpha": [3, 1], "beta": [1, 3]}
    space = space_of(FOUR_IN_SIX, determinants=[double, {"alpha": [1, 2], "beta": [1, 2]}, double])
    assert (strings(space), space.complete, space.spin_flip) == (["220000", "202000"], False, True)
    assert ["repeats (1)" in warning for warning in space.warnings] == [True]


def test_a_list_without_spin_partners_gets_a_warning():
    space = space_of(FOUR_IN_SIX, determinants=[{"alpha": [1, 2], "beta": [1, 3]}])
    assert not space.spin_flip
    assert "{alpha: [1, 3], beta: [1, 2]}" in space.warnings[0]


def test_options_without_effect_get_a_warning():
    assert "no symmetry labels" in space_of(FOUR_IN_SIX, cas=cas(2, 2), screen=True).warnings[0]
    assert "only the primary" in space_of(FOUR_IN_SIX, cas=cas(4, 2)).warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "2ab0\n2ba0\n0220\n",
        "# from CASSCF: weights above 1%\r\n2 U D 0 0 0\r\n\r\n2 D U 0 0 0  # its partner\r\n\t0 2 2 0 0 0",
        "2+-\n2-+\n022\n",
        "- {alpha: [1, 2], beta: [1, 3]}\n- {alpha: [1, 3], beta: [1, 2]}\n- alpha: [2-3]\n  beta: [2-3]\n",
        '[{"alpha":[1,2],"beta":[1,3]},{"alpha":[1,3],"beta":[1,2]},{"alpha":[2,3],"beta":[2,3]}]',
    ],
)
def test_a_file_of_determinants(tmp_path, text, encoding):
    (tmp_path / "refs.txt").write_bytes(text.encode(encoding))
    space = space_of(FOUR_IN_SIX, file=tmp_path / "refs.txt")
    assert (strings(space), space.spin_flip) == (["220000", "2ab000", "2ba000", "022000"], True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# none\n", "holds no determinants"),
        ("2200\n\n2020 -0.31\n", "line 3: '2020-0.31' is not a determinant"),
        ("2200\n22\n", "line 2: 2 orbitals, but the first determinant has 4"),
        ("2220000\n", "line 1: 7 orbitals, but only 6 are correlated"),
        ("2200\n2aa0\n", "line 2: 3 alpha and 1 beta electrons"),
        ("- {alpha: [1, 2], beta: [1, 2]}\n- {alpha: [1, 2], beta: [1]}\n", "line 2: [2]: 2 alpha and 1 beta"),
        ("- {alpha: [1, 2], beta: [1, 2]}\n- {alhpa: [1, 2], beta: [1, 3]}\n", "line 2: [2].alhpa: unknown key; did"),
        ("{alpha: [1, 2], beta: [1, 2]}\n", "expected a list"),
        pytest.param("22\n" * 1_000_001, "limit of 1,000,000 references", id="too many"),
    ],
)
def test_a_faulty_file_of_determinants(tmp_path, text, message):
    (tmp_path / "refs.txt").write_text(text)
    with pytest.raises(InputError, match=r"refs\.txt") as error:
        space_of(FOUR_IN_SIX, file=tmp_path / "refs.txt")
    assert message in str(error.value)
