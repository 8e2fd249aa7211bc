"""Model problems, each posed to the package and to its twin, and the translation between the two."""

from functools import cache

import numpy as np
from model_integrals import SPIN_PAIRS, random_model
from twin import Twin, all_determinants, complete_active_space, determinant, distance, filled, mirror

from chebyqmc.core.hamiltonian import DenseIntegrals, Hamiltonian
from chebyqmc.core.hamiltonian.integrals import pair_index
from chebyqmc.core.space.problem import Problem
from chebyqmc.core.space.references import ReferenceSpace
from chebyqmc.solvers.qmc.trial import TrialVector

IRREPS = (0, 1, 2, 2, 1, 0, 1)
CLOSED, OPEN = ((0, 1, 2), (0, 1, 2)), ((0, 1, 2), (0, 1))
MODELS = {  # keys of random_model, and the primary reference
    "closed": ({"irreps": IRREPS}, CLOSED),
    "open singlet": ({"irreps": IRREPS}, ((0, 1, 3), (0, 1, 2))),
    "open pair": ({"irreps": IRREPS}, ((0, 1, 4), (0, 1, 2))),
    "deep core": ({"irreps": IRREPS}, CLOSED),
    "open": ({"irreps": IRREPS}, OPEN),
    "unrestricted": ({"irreps": IRREPS, "restricted": False}, OPEN),
    "lz": ({"irreps": (0,) * 7, "lz": (0, 1, -1, 0, 1, -1, 0)}, CLOSED),
    "scrambled": ({"irreps": IRREPS}, ((1, 3, 5), (1, 3, 5))),  # holes and particles alternate along the bits
    "one spin": ({"irreps": (0,) * 7}, ((0, 1, 2), ())),
    "full alpha": ({"irreps": (0,) * 7}, (tuple(range(7)), (0, 1, 2))),
    "two electrons": ({"irreps": IRREPS}, ((0,), (0,))),
    "small": ({"irreps": (0, 1, 0, 1)}, ((0, 1), (0, 1))),
}
# Where the seven model orbitals sit in a determinant of so many words: on both sides of each boundary between words.
PLACES = {
    1: (0, 1, 15, 16, 29, 30, 31),
    2: (0, 1, 31, 32, 33, 62, 63),
    4: (0, 31, 32, 62, 63, 64, 65),
    8: (0, 63, 64, 65, 127, 128, 129),
}


@cache
def model_twin(name):
    """Integrals are multiples of 1/128, so a matrix element either vanishes exactly or is large enough to be seen."""
    keys, (alpha, beta) = MODELS[name]
    model = random_model(**keys)
    same = np.eye(len(model.irreps), dtype=bool)
    model.h1e[:] = np.where(same, model.h1e + 0.3 * np.arange(len(same)), 0.4 * model.h1e)
    for eri in model.eri.values():  # or else singles would drown doubles
        eri *= np.where(np.not_equal.outer(same, same), 0.15, 1)
    if name == "deep core":
        model.h1e[:, 0, 0] -= 8
    for integrals in (model.h1e, *model.eri.values()):
        integrals[:] = np.round(128 * integrals) / 128
    return Twin(model, alpha, beta)


def scattered(model, places):
    """The model's orbitals among empty ones that nothing couples to. Most pages of its integrals are never touched."""
    small, count, places = model.packed(), places[-1] + 1, np.array(places)
    high, low = np.tril_indices(len(places))
    pairs, pair_count = pair_index(places[high], places[low]), count * (count + 1) // 2
    blocks = []
    for spins, values in zip(SPIN_PAIRS, small.eri.packed(), strict=False):
        if spins == (0, 1):
            blocks.append(np.zeros((pair_count, pair_count)))
            blocks[-1][np.ix_(pairs, pairs)] = values
        else:
            blocks.append(np.zeros(pair_count * (pair_count + 1) // 2))
            blocks[-1][pair_index(*(pairs[side] for side in np.tril_indices(len(pairs))))] = values
    h1e = np.array([12.0 * np.eye(count)] * 2)  # near the Fock energies of the model's own empty orbitals
    h1e[np.ix_(range(2), places, places)] = small.h1e
    irreps, lz = np.array([3 + np.arange(count) % 5] * 2), np.zeros((2, count), dtype=int)
    irreps[:, places], lz[:, places] = small.irreps, small.lz
    return Hamiltonian(small.core_energy, h1e, DenseIntegrals(tuple(blocks)), irreps, lz)


def occupations(dets, places):
    """The twin's determinants as (determinant, spin, orbital)."""
    result = np.zeros((len(dets), 2, places[-1] + 1), dtype=bool)
    for row, det in zip(result, dets, strict=True):
        for bit in filled(det):
            row[bit // len(places), places[bit % len(places)]] = True
    return result


def as_words(dets, places):
    """The twin's determinants as the kernels hold them."""
    words = next(words for words in (1, 2, 4, 8) if places[-1] < 32 * words)
    positions = [32 * words * spin + place for spin in range(2) for place in places]
    integers = [sum(1 << positions[bit] for bit in filled(det)) for det in dets]
    return np.array([[integer >> 64 * word & 2**64 - 1 for word in range(words)] for integer in integers], np.uint64)


def reference_list(twin, kind):
    """The CAS leaves one core orbital and two external ones. The listed set is not closed under spin flip."""
    cas = complete_active_space(twin.orbitals, twin.primary, (1, 2, 3, 4))
    if kind == "listed":
        return [twin.primary, determinant(7, (0, 3, 4), (0, 3, 4)), determinant(7, (0, 1, 5), (0, 2, 4))]
    if kind == "singles":  # all of them, and the doubles of the CAS
        electrons = (twin.primary % (1 << twin.orbitals)).bit_count(), (twin.primary >> twin.orbitals).bit_count()
        everything = all_determinants(twin.orbitals, electrons)
        singles = [det for det in everything if distance(det, cas[:1]) == 1 and det not in cas]
        return [det for det in cas if distance(det, cas[:1]) <= 2] + singles
    return {"single": cas[:1], "cas": cas, "screened": [det for det in cas if det in twin.index]}[kind]


class Case:
    """Vectors are the twin's, over all of its determinants, unless they are called stored."""

    def __init__(
        self, model, truncation=None, references="single", words=None, spin_flip=True, search="auto", penalty=0
    ):
        self.twin = twin = model_twin(model)
        self.places = PLACES[words] if words else range(twin.orbitals)
        listed = reference_list(twin, references)
        closed = {mirror(twin.orbitals, det) for det in listed} == set(listed)
        spin_flip = spin_flip and (closed or model.startswith("open ")) and twin.model.restricted
        space = ReferenceSpace(
            occupations(listed, self.places), references in ("single", "cas"), spin_flip, (), penalty
        )
        self.problem = Problem(scattered(twin.model, self.places), space, truncation, search)
        self.distances = twin.distances(listed)
        self.in_space = self.distances <= (truncation or np.inf)
        self.bits = as_words(twin.dets, self.places)
        self._rows = {row.tobytes(): k for k, row in enumerate(self.bits)}
        partners = [mirror(twin.orbitals, det) if spin_flip else det for det in twin.dets]
        self.partner = np.array([twin.index[det] for det in partners])
        self.is_stored = np.array(twin.dets) <= partners  # the beta string is not the larger
        self.multiplicity = 1 + (np.array(twin.dets) != partners)

    def rows(self, dets):
        """A determinant outside the symmetry sector raises a KeyError."""
        return np.array([self._rows[det.tobytes()] for det in dets], dtype=int)

    def stored(self, vector):
        """The sum over each spin-flip pair, on its stored member."""
        return np.where(self.is_stored, vector + (self.multiplicity - 1) * vector[self.partner], 0)

    def vector(self, dets, values):
        """With each value on the determinant and on its mirror image."""
        vector, rows = np.zeros(len(self.bits)), self.rows(dets)
        vector[rows] = vector[self.partner[rows]] = values
        return vector

    def random_vector(self, seed, share=1.0):
        """Symmetric under spin flip, on a share of the space; the reference's coefficient is 1."""
        rng = np.random.default_rng(seed)
        chosen = self.is_stored & self.in_space & (rng.random(len(self.bits)) < share)
        vector = self.vector(self.bits[chosen], rng.choice([-1, 1], chosen.sum()) * rng.uniform(0.2, 1, chosen.sum()))
        vector[0] = 1
        return vector

    def trial_vector(self, vector, energy):
        rows = np.flatnonzero(self.stored(vector))
        rows = rows[np.argsort(self.problem.elements.describe(self.bits[rows])["hash"])]
        return TrialVector(self.bits[rows], vector[rows].astype(np.float32), energy)
