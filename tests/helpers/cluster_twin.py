"""Coupled cluster and its correction among all the determinants of a model, and the same problems for the package."""

from functools import cache

import numpy as np
from twin import filled, move, spin_orbital_integrals
from twin_cases import Case

from chebyqmc.solvers.cc.amplitudes import Amplitudes
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.space import ClusterSpace

ALL = 10**6


@cache
def posed(model, truncation, words=None, references="single"):
    case = Case(model, truncation, references, words, spin_flip=not model.startswith("open "))
    equations = equations_of(case.problem)
    return case, equations, Amplitudes(equations)


def equations_of(problem):
    return Equations(problem, ClusterSpace(problem.references, problem.truncation))


def excited(twin, k, vector):
    """a_k times a vector, where a_k takes the primary reference to determinant k."""
    lost, gained = twin.primary & ~twin.dets[k], twin.dets[k] & ~twin.primary
    holes, particles, dets, result = filled(lost), filled(gained), np.array(twin.dets), np.zeros(len(vector))
    own_sign = move(twin.primary, holes, particles)[0]
    for source in np.flatnonzero((dets & lost == lost) & (dets & gained == 0) & (vector != 0)):
        sign, product = move(twin.dets[source], holes, particles)
        result[twin.index[product]] = own_sign * sign * vector[source]
    return result


def linked(twin, amplitudes):
    """exp(-T) = prod_i (1 - t_i a_i), applied to H exp(T) |0>."""
    vector = twin.hamiltonian @ twin.exponentiate(amplitudes)
    for k in np.flatnonzero(amplitudes)[1:]:
        vector -= amplitudes[k] * excited(twin, k, vector)
    return vector


def corrections(case, amplitudes, holds_all_triples):
    """The term of each determinant in <Psi|H dT|C> / <C|C>."""
    twin, is_reference = case.twin, case.distances == 0
    wavefunction = twin.exponentiate(amplitudes * ((twin.levels != 1) | (not holds_all_triples)))
    emptied = np.array([[(twin.primary & ~det) >> bit & 1 for bit in filled(twin.primary)] for det in twin.dets])
    vacancies = (emptied * ((amplitudes * ~is_reference) ** 2 @ emptied)).max(axis=1)
    on_references, (one, two) = wavefunction * is_reference, spin_orbital_integrals(twin.model)
    occupied = np.array([[det >> bit & 1 for bit in range(len(one))] for det in twin.dets])
    mean_field = np.diag(one) + np.einsum("pkpk->pk", two) @ np.average(occupied, axis=0, weights=on_references**2)
    gaps = np.maximum((occupied - occupied[0]) @ mean_field, 0.5)
    first_order = -linked(twin, amplitudes) / (gaps * (1 + vacancies))
    change = sum(first_order[k] * excited(twin, k, on_references) for k in np.flatnonzero(~case.in_space))
    return (
        (twin.hamiltonian @ (wavefunction * case.in_space)) * change * ~case.in_space / (on_references @ on_references)
    )


def random_clusters(amplitudes, seed):
    vector = np.random.default_rng(seed).uniform(-0.3, 0.3, amplitudes.ends[-1]).astype(np.float32)
    levels = len(amplitudes.ends) - 1  # the way there and back gives them the symmetry of a closed shell, and the mask
    return amplitudes.clusters(-amplitudes.jacobi_step(amplitudes.clusters(vector, levels)), levels)


def as_twin_vector(case, amplitudes, tensors):
    return case.vector(*amplitudes.largest(amplitudes.vector_of(tensors), ALL))
