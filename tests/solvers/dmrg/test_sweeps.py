"""The matrix product state and its operator, against PySCF's full CI of the same integrals."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from model_integrals import random_model
from pyscf import fci
from pyscf.fci import cistring

from chebyqmc.core.hamiltonian import Determinant, Hamiltonian, charge_of
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.properties import spin_correlations, spin_density
from chebyqmc.solvers.dmrg.couplings import clebsch_gordan
from chebyqmc.solvers.dmrg.densities import ChainMeter
from chebyqmc.solvers.dmrg.entanglement import entanglement_of
from chebyqmc.solvers.dmrg.orbitals import Arrangement, arrangements
from chebyqmc.solvers.dmrg.recoupling import with_higher_spin
from chebyqmc.solvers.dmrg.spins import SpinRange, SpinStates


def exact_energy(model, reference, any_irrep=False):
    return exact_states(model, reference, any_irrep)[0][0]


def exact_states(model, reference, any_irrep=False):
    """The energies of the reference's sector with S = Ms, from dense matrices, and the lowest vector."""
    count, electrons = len(model.irreps), reference.electrons
    strings = [cistring.gen_occslst(range(count), number) for number in electrons]
    irreps = np.bitwise_xor.outer(*(np.bitwise_xor.reduce(model.irreps[one], axis=1) for one in strings)).ravel()
    lz = np.add.outer(*(model.lz[one].sum(axis=1) for one in strings)).ravel()
    irrep, total_lz = model.packed().sector(reference)
    inside = np.flatnonzero((any_irrep | (irreps == irrep)) & (lz == total_lz))
    folded = fci.direct_nosym.absorb_h1e(model.h1e[0], model.eri[0, 0], count, electrons, 0.5)
    units = np.eye(len(lz))[inside].reshape(len(inside), *map(len, strings))
    matrix = np.array([fci.direct_nosym.contract_2e(folded, one, count, electrons).ravel()[inside] for one in units])
    spin = np.array([fci.spin_op.contract_ss(one, count, electrons).ravel()[inside] for one in units])
    values, vectors = np.linalg.eigh(spin)
    pure = vectors[:, values < values[0] + 0.1]
    energies, states = np.linalg.eigh(pure.T @ matrix @ pure)
    return model.core + energies, np.tensordot(pure @ states[:, 0], units, 1)


def solver_for(model, reference, keep_symmetry=True, threads=1, roots=1):
    hamiltonian, multiplicity = model.packed(), len(reference.alpha) - len(reference.beta) + 1
    occupations = hamiltonian.occupations(reference).sum(axis=0).astype(float)
    sites = next(arrangements(hamiltonian, reference, occupations, keep_symmetry))
    return SpinStates(
        SpinRange(hamiltonian, reference, [multiplicity], 1, roots), sites, (), Ranks(threads)
    ), multiplicity


@st.composite
def problems(draw):
    count = draw(st.integers(2, 5))
    irreps = draw(st.lists(st.integers(0, 3), min_size=count, max_size=count))
    lz = [0] * count
    if count > 2 and draw(st.booleans()):
        lz[:2], irreps[1] = (1, -1), irreps[0]
    alpha = draw(st.sets(st.integers(0, count - 1), min_size=1))
    beta = draw(st.sets(st.sampled_from(sorted(alpha))))
    assume(len(alpha) + len(beta) > 1)
    return random_model(irreps, lz, seed=draw(st.integers(0, 99))), Determinant(
        *(tuple(sorted(s)) for s in (alpha, beta))
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(problems())
def test_with_all_states_kept_it_is_full_ci_of_the_sector_and_spin(problem):
    dmrg, multiplicity = solver_for(*problem)
    energies = [dmrg.advance(multiplicity)["variational_energy"] for _ in range(8)]
    assert energies[-1] == pytest.approx(exact_energy(*problem), abs=1e-7)


def test_orbitals_without_symmetry_give_the_lowest_state_of_any_irrep():
    model, reference = random_model([0, 1, 0, 1, 2], seed=3), Determinant((0, 1, 4), (0, 1))
    others = [reference, Determinant((0, 1, 2), (0, 1)), Determinant((0, 1, 3), (0, 1))]
    highest = max(others, key=lambda one: exact_energy(model, one))
    dmrg, multiplicity = solver_for(model, highest, keep_symmetry=False)
    energy = [dmrg.advance(multiplicity)["variational_energy"] for _ in range(8)][-1]
    assert energy == pytest.approx(exact_energy(model, highest, any_irrep=True), abs=1e-7)
    assert energy < exact_energy(model, highest) - 1e-3


EIGHT = random_model([0] * 8, seed=1), Determinant((0, 1, 2, 3), (0, 1, 2, 3))


def test_truncated_energies_lie_above_the_exact_one_and_fall_to_it():
    model, reference = EIGHT
    solver = fci.addons.fix_spin_(fci.direct_spin1.FCI().set(conv_tol=1e-11, max_cycle=300), shift=1.0, ss=0)
    exact = solver.kernel(model.h1e[0], model.eri[0, 0], 8, reference.electrons, ecore=model.core)[0]
    dmrg, multiplicity = solver_for(model, reference)
    excess = np.array([dmrg.advance(multiplicity)["variational_energy"] for _ in range(14)]) - exact
    assert excess[0] > 2e-5 and excess.min() > -1e-5 and abs(excess[-1]) < 1e-7


def test_threads_and_rebuilt_operators_give_the_same_bits():
    (unbroken, multiplicity), (broken, _) = solver_for(*EIGHT), solver_for(*EIGHT, threads=3)
    for _ in range(4):
        assert broken.advance(multiplicity) == unbroken.advance(multiplicity)
        broken = SpinStates(broken.wanted, broken.sites, broken.states.values(), Ranks(2))


def test_the_sites_of_a_lattice_and_their_order_are_found_from_any_orbitals():
    count, generator = 9, np.random.default_rng(0)
    hopping, turn = -np.eye(count, k=1) - np.eye(count, k=-1), np.linalg.qr(generator.normal(size=(count, count)))[0]
    hamiltonian = Hamiltonian.from_arrays(turn.T @ hopping @ turn, 4 * np.einsum("ip,iq,ir,is->pqrs", *[turn] * 4))
    sites = next(arrangements(hamiltonian, Determinant((0, 1, 2, 3, 4), (0, 1, 2, 3)), np.ones(count), True))
    found = abs(turn @ sites.orbitals)
    assert np.allclose(found if found[0, 0] > 0.5 else found[::-1], np.eye(count), atol=1e-6)


def test_a_spin_that_the_sector_lacks_is_left_out():
    """Two electrons in orbitals of different irreps: their triplet is not totally symmetric."""
    model, reference = random_model([0, 1]), Determinant((0,), (0,))
    sites = Arrangement(np.eye(2), charge_of(model.irreps, 1, 0), np.ones(2), charge_of(0, 2, 0))
    assert SpinStates(SpinRange(model.packed(), reference, [1, 3], 1), sites, (), Ranks()).multiplicities == [1]


def two_metals():
    """Two atoms with four orbitals each and a strong Hund's rule, joined by weak hopping."""
    own = np.kron(np.eye(2), np.ones((4, 4)))
    delta, hopping = np.eye(8), -0.02 * (np.eye(8, k=4) + np.eye(8, k=-4))
    eri = 0.6 * np.einsum("pq,rs,pr->pqrs", delta, delta, own)
    eri += 0.04 * (np.einsum("pr,qs,pq->pqrs", delta, delta, own) + np.einsum("ps,qr,pq->pqrs", delta, delta, own))
    return hopping, eri


@pytest.mark.parametrize("multiplicity", [3, 5, 7])
def test_a_recoupled_singlet_starts_next_to_the_state_of_two_high_spin_atoms(multiplicity):
    h1e, eri = two_metals()
    hamiltonian, reference = Hamiltonian.from_arrays(h1e, eri), Determinant((0, 1, 2, 3), (4, 5, 6, 7))
    sites = Arrangement(np.eye(8), np.full(8, charge_of(0, 1, 0)), np.ones(8), charge_of(0, 8, 0))
    singlet = SpinStates(SpinRange(hamiltonian, reference, [1], 1), sites, (), Ranks()).try_starts(1, 0)
    end = (sites.total_charge, multiplicity - 1)
    tensors = with_higher_spin(singlet.tensors, sites.charges, end)
    start, electrons = as_determinants(tensors, end), (4 + multiplicity // 2, 4 - multiplicity // 2)
    exact = fci.direct_spin1.FCI().set(pspace_size=4000).kernel(h1e, eri, 8, electrons)[0]
    energy = fci.direct_spin1.energy(h1e, eri, start, 8, electrons)
    assert np.linalg.norm(start) == pytest.approx(1) and 0 <= energy - exact < 0.01  # a low-spin atom costs 0.16


def as_determinants(tensors, end):
    """The state with Ms = S as PySCF's table of coefficients, by summing over every path through the chain."""
    paths = {((0, 0), 0, 0): np.ones((1, 1))}  # [sector, alpha string, beta string]: by state, then projection
    for number, tensor in enumerate(tensors):
        longer = {}
        for (left, electrons, right), block in tensor.items():
            coupling = clebsch_gordan(left[1], electrons % 2, right[1]) * np.sqrt((left[1] + 1) / (right[1] + 1))
            for (sector, alpha, beta), amplitudes in paths.items():
                for m, (up, down) in enumerate([[(0, 0)], [(0, 1), (1, 0)], [(1, 1)]][electrons] * (sector == left)):
                    key, sign = (right, alpha | up << number, beta | down << number), (-1) ** (up * beta.bit_count())
                    longer[key] = longer.get(key, 0) + sign * block.T @ amplitudes @ coupling[:, m]
        paths = longer
    count, counts = len(tensors), [(len(tensors) + sign * end[1]) // 2 for sign in (1, -1)]
    table = np.zeros([cistring.num_strings(count, own) for own in counts])
    for (_, *strings), amplitudes in paths.items():
        if [string.bit_count() for string in strings] == counts:
            table[*(cistring.str2addr(count, *one) for one in zip(counts, strings, strict=True))] = amplitudes[0, -1]
    return table * np.sqrt(end[1] + 1)


def test_the_open_shells_are_found_even_if_the_given_occupations_miss_them():
    hamiltonian, closed = Hamiltonian.from_arrays(*two_metals()), Determinant((0, 1, 4, 5), (0, 1, 4, 5))
    sites = next(arrangements(hamiltonian, closed, hamiltonian.occupations(closed).sum(axis=0).astype(float), True))
    assert sites.occupations == pytest.approx(np.ones(8), abs=0.01)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(problems(), st.booleans())
def test_the_density_matrices_are_those_of_pyscf(problem, ends_on_the_right):
    (model, reference), (dmrg, multiplicity) = problem, solver_for(*problem)
    energies, vector = exact_states(model, reference)
    assume(len(energies) == 1 or energies[1] - energies[0] > 1e-2)
    for _ in range(3 + ends_on_the_right):
        dmrg.advance(multiplicity)
    count, electrons, state = len(model.irreps), reference.electrons, dmrg.states[multiplicity]
    one, two = ChainMeter(dmrg.sites, sum(electrons), 1).matrices(state.tensors)
    assert np.allclose(two, fci.direct_spin1.make_rdm12(vector, count, electrons)[1], atol=1e-5)
    alpha, beta = fci.direct_spin1.make_rdm1s(vector, count, electrons)
    assert np.allclose([one, spin_density(one, two, multiplicity - 1)], [alpha + beta, alpha - beta], atol=1e-5)
    parts = np.array([np.diag(np.arange(count) == 0), np.diag(np.arange(count) > 0)], float)
    products = spin_correlations(one, two, parts)
    assert products.sum() == pytest.approx((multiplicity**2 - 1) / 4, abs=1e-5)
    assert products[0, 0] == pytest.approx(0.75 * (one[0, 0] - two[0, 0, 0, 0]), abs=1e-5)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(problems())
def test_several_states_are_the_lowest_of_the_sector_and_spin(problem):
    dmrg, multiplicity = solver_for(*problem, roots=3)
    for _ in range(6):
        dmrg.advance(multiplicity)
    found = dmrg.reference_energy + np.array(dmrg.states[multiplicity].energies)
    assert found == pytest.approx(exact_states(*problem)[0][:3], abs=1e-6)


def entropy_of_first(vector, count, electrons, orbitals):
    """Of so many first orbitals, in the even mixture of all Ms."""
    density, spin = np.zeros((4**orbitals,) * 2), electrons[0] - electrons[1]
    for lowered in range(spin + 1):
        alpha, beta = (cistring.make_strings(range(count), own) for own in electrons)
        inside = (alpha[:, None] % 2**orbitals) * 2**orbitals + beta % 2**orbitals
        table = np.zeros((4**orbitals, 4**count))
        table[inside, (alpha[:, None] >> orbitals << count) + (beta >> orbitals)] = vector / np.linalg.norm(vector)
        density += table @ table.T / (spin + 1)
        if lowered < spin:
            fewer = electrons[0] - 1, electrons[1]
            steps = (
                fci.addons.cre_b(fci.addons.des_a(vector, count, electrons, p), count, fewer, p) for p in range(count)
            )
            vector, electrons = sum(steps), (fewer[0], fewer[1] + 1)
    weights = np.linalg.eigvalsh(density).clip(1e-300)
    return -weights @ np.log(weights)


@pytest.mark.parametrize(
    "reference", [Determinant((0, 1), (0, 1)), Determinant((0, 1, 2), (0, 1)), Determinant((0, 1, 2), (0,))]
)
@pytest.mark.parametrize("irreps", [[0] * 5, [0, 1, 0, 1, 2]])
def test_the_entropies_are_those_of_the_exact_state(irreps, reference):
    dmrg, multiplicity = solver_for(model := random_model(irreps, seed=2), reference)
    for _ in range(4):
        dmrg.advance(multiplicity)
    found, vector = entanglement_of(dmrg.sites, dmrg.states[multiplicity].tensors, 1), exact_states(model, reference)[1]
    for p, q in ((0, 1), (0, 4), (3, 1), (2, 4)):
        order = [p, q, *sorted(set(range(5)) - {p, q})]
        turned = fci.addons.transform_ci(vector, reference.electrons, dmrg.sites.orbitals[:, order])
        single, pair = (entropy_of_first(turned, 5, reference.electrons, orbitals) for orbitals in (1, 2))
        assert single > 1e-4 and found.entropies[p] == pytest.approx(single, abs=1e-5)
        assert found.mutual_information[p, q] == pytest.approx(single + found.entropies[q] - pair, abs=1e-5)
