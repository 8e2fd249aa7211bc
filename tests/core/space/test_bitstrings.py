"""Finding determinants in a list."""

import numpy as np
import pytest

from chebyqmc.core.space import bitstrings, distinct_numbers, places_in


@pytest.mark.parametrize("collides", [False, True])
@pytest.mark.parametrize("words", [1, 2, 4])
def test_equal_determinants_are_found_even_where_others_share_their_digest(words, collides, monkeypatch):
    if collides:
        monkeypatch.setattr(bitstrings, "digests", lambda dets: dets[:, 0] % np.uint64(2))
    dets = np.random.default_rng(words).integers(0, 4, (300, words)).astype(np.uint64)
    first, numbers = distinct_numbers(dets)
    assert np.array_equal(dets[first][numbers], dets) and len(first) == len(np.unique(dets, axis=0))
    listed = dets[first][::2]
    expected = [listed.tolist().index(det) if det in listed.tolist() else -1 for det in dets.tolist()]
    assert places_in(listed, dets).tolist() == expected
