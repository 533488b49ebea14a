"""The compiled exponentials, against NumPy's."""

import numpy as np
import pytest
from pytest import approx

from isacrange.channel.exponentials import scratch_for
from isacrange.channel.kernel import add_movers, match_movers
from tests import truth


@pytest.mark.parametrize("n", [5, 64, 65, 612, 3276])
def test_any_length_of_row(n):
    rng = np.random.default_rng(n)
    sent, heard = (truth.noise(rng, (count, 3, n)).astype("c8") for count in (2, 4))
    firsts, rates, gains = truth.noise(rng, (5, 3)), rng.uniform(-4, 4, (5, 3)), truth.noise(rng, (5, 4, 2))
    tones = firsts[..., None] * np.exp(1j * rates[..., None] * np.arange(n))
    added, matched = heard.copy(), np.zeros((2, 5, 4, 2, 3), complex)
    add_movers(sent.view("f4"), firsts, rates, gains, *scratch_for(n, "f4"), added.view("f4"))
    assert added == approx(heard + np.einsum("map,mln,pln->aln", gains, tones, sent), abs=1e-5)
    match_movers(
        sent.view("f4"), heard.view("f4"), np.ones((1, n), "f4"), firsts, rates, *scratch_for(n, "f4"), matched
    )
    for power, sums in enumerate(matched):
        known = np.einsum("mln,pln,aln,n->mapl", tones.conj(), sent.conj(), heard, np.arange(n) ** power)
        assert sums == approx(known, abs=1e-5 * n ** (power + 0.5))
