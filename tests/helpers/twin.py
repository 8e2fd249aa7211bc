"""A slow, plain twin of the kernels. It shares no code with the package.

A determinant is a Python integer in which orbital p of spin s is bit s * orbitals + p, and its creation operators
stand in the order of their bits. Every sign comes from applying operators one at a time.
"""

import itertools

import numpy as np


def filled(det):
    return [bit for bit in range(det.bit_length()) if det >> bit & 1]


def determinant(orbitals, alpha, beta):
    return sum(1 << p for p in alpha) + sum(1 << (orbitals + p) for p in beta)


def all_determinants(orbitals, electrons):
    alphas, betas = (itertools.combinations(range(orbitals), count) for count in electrons)
    return [determinant(orbitals, alpha, beta) for alpha, beta in itertools.product(alphas, betas)]


def complete_active_space(orbitals, primary, active):
    """Every determinant that differs from the primary in the active orbitals alone, the primary first."""
    electrons = ((primary % (1 << orbitals)).bit_count(), (primary >> orbitals).bit_count())
    inactive = ~determinant(orbitals, active, active)
    others = [det for det in all_determinants(orbitals, electrons) if not (det ^ primary) & inactive]
    return [primary, *(det for det in others if det != primary)]


def mirror(orbitals, det):
    return det >> orbitals | det % (1 << orbitals) << orbitals


def distance(det, references):
    return min((det ^ reference).bit_count() for reference in references) // 2


def move(det, removed, added):
    """(sign, determinant) of added[0]+ added[1]+ ... removed[1] removed[0] |det>; the sign is 0 if it vanishes."""
    sign = 1
    for bits, was_filled in ((removed, 1), (added[::-1], 0)):
        for bit in bits:
            if det >> bit & 1 != was_filled:
                return 0, det
            sign *= (-1) ** (det % (1 << bit)).bit_count()
            det ^= 1 << bit
    return sign, det


def spin_orbital_integrals(model):
    """h[p, q] and <pq||rs>."""
    count = len(model.irreps)
    spins = (slice(0, count), slice(count, 2 * count))
    one, chemists = np.zeros((2 * count,) * 2), np.zeros((2 * count,) * 4)
    for a, b in itertools.product(range(2), repeat=2):
        one[spins[a], spins[a]] = model.h1e[a]
        block = model.eri[a, b] if a <= b else model.eri[b, a].transpose(2, 3, 0, 1)
        chemists[spins[a], spins[a], spins[b], spins[b]] = block
    return one, chemists.transpose(0, 2, 1, 3) - chemists.transpose(0, 2, 3, 1)


class Twin:
    """Vectors run over `dets`, the primary's symmetry sector with the primary first. Energies count from its own."""

    def __init__(self, model, alpha, beta):
        self.model, self.orbitals = model, len(model.irreps)
        self.primary = determinant(self.orbitals, alpha, beta)
        everything = all_determinants(self.orbitals, (len(alpha), len(beta)))
        sector = [det for det in everything if self.symmetry(det) == self.symmetry(self.primary)]
        self.dets = sorted(sector, key=lambda det: det != self.primary)
        self.index = {det: k for k, det in enumerate(self.dets)}
        one, two = spin_orbital_integrals(model)
        matrix = self._matrix(one, two)
        self.hamiltonian = matrix - matrix[0, 0] * np.eye(len(matrix))
        fock = np.diag(one) + np.einsum("pkpk->pk", two)[:, filled(self.primary)].sum(axis=1)
        self.gaps = np.array([fock[filled(det)].sum() - fock[filled(self.primary)].sum() for det in self.dets])
        self.apart = np.bitwise_count(np.bitwise_xor.outer(self.dets, self.dets)) // 2
        self.levels = self.apart[0]

    def symmetry(self, det):
        orbitals = [bit % self.orbitals for bit in filled(det)]
        return np.bitwise_xor.reduce(self.model.irreps[orbitals]), self.model.lz[orbitals].sum()

    def distances(self, references):
        return np.array([distance(det, references) for det in self.dets])

    def _matrix(self, one, two):
        """H = sum h_pq p+ q + sum over p < q and r < s of <pq||rs> p+ q+ s r"""
        terms = {(q,): [((p,), one[p, q]) for p in np.flatnonzero(one[:, q]).tolist()] for q in range(len(one))}
        pairs = list(itertools.combinations(range(len(one)), 2))
        terms |= {rs: [(pq, two[pq + rs]) for pq in pairs if two[pq + rs]] for rs in pairs}
        matrix = np.zeros((len(self.dets),) * 2)
        for column, det in enumerate(self.dets):
            for removed in itertools.chain(*(itertools.combinations(filled(det), count) for count in (1, 2))):
                first_sign, ionised = move(det, removed, ())
                for added, integral in terms[removed]:
                    sign, child = move(ionised, (), added)
                    if sign:
                        matrix[self.index[child], column] += first_sign * sign * integral
        return matrix

    @property
    def lowering_raising(self):
        """S- S+ = sum over p and q of b_p+ a_p a_q+ b_q"""
        matrix = np.zeros((len(self.dets),) * 2)
        for (column, det), p, q in itertools.product(enumerate(self.dets), *[range(self.orbitals)] * 2):
            first_sign, raised = move(det, (self.orbitals + q,), (q,))
            sign, child = move(raised, (p,), (self.orbitals + p,))
            if first_sign and sign:
                matrix[self.index[child], column] += first_sign * sign
        return matrix

    def densities(self, bra, ket):
        """<p+ q> for each spin, and <p+ r+ s q> summed over the spins of p and q and of r and s."""
        count = self.orbitals
        one, two = np.zeros((2, count, count)), np.zeros((count,) * 4)
        for det, coefficient in ((det, c) for det, c in zip(self.dets, ket, strict=True) if c):
            for q, s in itertools.product(filled(det), repeat=2):
                for p, r in itertools.product(range(count), repeat=2):
                    created = (p + q // count * count, r + s // count * count)
                    sign, child = move(det, (q, s), created) if q != s else move(det, (q,), created[:1])
                    term = sign * coefficient * bra[self.index[child]] if sign and child in self.index else 0
                    if q != s:
                        two[p, q % count, r, s % count] += term
                    elif r == 0:
                        one[q // count, p, q % count] += term
        return one, two

    def exponentiate(self, amplitudes):
        """N0 exp(T / N0) |0> = N0 prod_i (1 + t_i a_i / N0) |0>, since excitors commute and square to zero."""
        psi = {self.primary: amplitudes[0]}
        for k in np.flatnonzero(amplitudes)[1:]:
            target = self.dets[k]
            holes, particles = filled(self.primary & ~target), filled(target & ~self.primary)
            factor = move(self.primary, holes, particles)[0] * amplitudes[k] / amplitudes[0]  # a_i |0> = +|i>
            for det, coefficient in list(psi.items()):
                sign, product = move(det, holes, particles)
                if sign:
                    psi[product] = psi.get(product, 0) + sign * factor * coefficient
        return np.array([psi.get(det, 0.0) for det in self.dets])

    def step(self, amplitudes, psi, weight, energy, shift, gap_floor=0):
        """t_i - w [<i|H - E|Psi> / gap_i + (E - S) t_i], with every gap equal to 1 in a plain step."""
        gaps = np.maximum(self.gaps, gap_floor) if gap_floor else 1
        return amplitudes - weight * ((self.hamiltonian @ psi - energy * psi) / gaps + (energy - shift) * amplitudes)

    def initiator_step(self, amplitudes, weight, shift, initiators, occupied):
        """c - w (H - S) c, in which only initiators reach a determinant that is not occupied."""
        allowed = occupied[:, None] | initiators
        return amplitudes - weight * ((self.hamiltonian * allowed) @ amplitudes - shift * amplitudes)
