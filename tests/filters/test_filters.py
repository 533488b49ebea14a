import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import isacrange
from isacrange.channel.estimator import sum_frame
from isacrange.filters import FILTERS, roi_mmf
from isacrange.filters.dense import dense_weights
from tests import truth


def lag_columns(x, notch):
    lags = [m for m in range(-notch, notch + 1) if m]
    return x[:, None] * np.exp(2j * np.pi * np.outer(np.arange(len(x)), lags) / len(x))


def test_the_dense_reference_solves_the_stated_problem():
    x = truth.qam(np.random.default_rng(0), (64,))
    z = lag_columns(x, 9)
    w = np.linalg.solve(z @ z.conj().T + 0.1 * np.eye(64), x)
    assert dense_weights(x, notch_bins=9) == approx(64 * w / np.vdot(x, w), abs=1e-10)


@given(
    st.sampled_from([8, 9, 16, 32, 53, 64, 100, 128, 256, 257]),
    st.floats(0, 1),
    st.integers(1, 35),
    st.sampled_from([1e-4, 0.1, 10]),
    st.integers(0, 5),
    st.sampled_from([np.complex64, np.complex128]),
)
def test_the_kernel_equals_the_dense_reference(n, share, symbols, lam, holes, dtype):
    notch, tx = 1 + int(share * ((n - 1) // 2 - 1)), truth.qam(np.random.default_rng(n), (symbols, n))
    tx[:, n // 2 : n // 2 + min(holes, n // 8)] = 0
    tx /= np.sqrt(np.mean(abs(tx) ** 2, axis=1, keepdims=True))
    fast = roi_mmf.weights(tx.astype(dtype), notch_bins=notch, regularisation=lam)
    for row in {0, symbols - 1}:
        dense = dense_weights(tx[row], notch_bins=notch, regularisation=lam)
        assert np.linalg.norm(fast[row] - dense) < (2e-4 if dtype is np.complex64 else 1e-7) * np.linalg.norm(dense)


@pytest.mark.parametrize(("n", "notch", "holes"), [(256, 50, 0), (512, 34, 3), (512, 67, 12), (453, 30, 1)])
def test_the_papers_inequalities_hold(n, notch, holes):
    tx = truth.qam(np.random.default_rng(1), (4, n))
    tx[:, n // 2 : n // 2 + holes] = 0
    tx /= np.sqrt(np.mean(abs(tx) ** 2, axis=1, keepdims=True))
    for x, w in zip(tx, roi_mmf.weights(tx.astype(np.complex64), notch_bins=notch), strict=True):
        z = lag_columns(x, notch)
        match = z.conj().T @ x
        r = np.vdot(match, np.linalg.solve(0.1 * np.eye(2 * notch) + z.conj().T @ z, match)).real / n
        assert np.vdot(w, x) == approx(n, rel=1e-5)
        assert np.linalg.norm(z.conj().T @ w) ** 2 <= 0.1 * n / (1 - r)
        assert np.linalg.norm(w) ** 2 <= n / (1 - r)


def test_poor_conditioning_moves_to_double_precision():
    tx = truth.qam(np.random.default_rng(2), (1, 512))
    tx[:, 200:259] = 0
    tx = (tx / np.sqrt(np.mean(abs(tx) ** 2))).astype(np.complex64)
    dense = dense_weights(tx[0], notch_bins=34, regularisation=1e-4)
    assert np.linalg.norm(roi_mmf.weights(tx, notch_bins=34, regularisation=1e-4)[0] - dense) < 1e-5 * np.linalg.norm(
        dense
    )


def test_constant_modulus_needs_no_mismatch_and_a_silent_symbol_no_weight():
    tx = np.exp(2j * np.pi * np.random.default_rng(3).random((3, 64))).astype(np.complex64)
    tx[1] = 0
    assert roi_mmf.weights(tx, notch_bins=10) == approx(tx, abs=1e-5)


def test_sums_are_what_their_names_say():
    tx, rx = (values[0] for values in truth.scene(np.random.default_rng(4), [60], [20], (1, 10, 32), empty=[5]))
    sums = sum_frame(tx, rx, 4)
    assert sums.b[2] == approx((tx.conj() * rx)[8:].sum(0), abs=1e-4)
    assert sums.moments[0, 0] == approx([-1.5, -0.5, 0.5, 1.5] @ abs(tx[:4]) ** 2, abs=1e-5)
    assert sums.moments[1, 0] == approx([1, -1, -1, 1] @ abs(tx[:4]) ** 2, abs=1e-5)
    for each in (sums, sums.collapsed()):
        assert each.rss + each.energy() == approx((abs(rx[tx != 0]) ** 2).sum())
    twice = sums + sum_frame(tx, -rx, 4)
    assert (twice.rss, twice.freedom) == approx((2 * (abs(rx[tx != 0]) ** 2).sum(), 31 * 17))


@pytest.mark.parametrize("name", FILTERS)
class TestEveryFilter:
    def test_an_echo_shows_its_amplitude_at_its_bin_whatever_the_payloads_scale(self, name):
        tx = 300 * truth.qam(np.random.default_rng(5), (8, 256))
        rx = 0.5j * tx * truth.echo(20 * truth.BIN_M)
        response = isacrange.filter_symbols(tx, rx, spacing_hz=truth.SPACING, roi_m=(5, 140), method=name)
        assert np.fft.ifft(response)[20] == approx(0.5j, abs=1e-4)

    def test_empty_edges_are_trimmed(self, name):
        tx, rx = truth.scene(np.random.default_rng(6), [60], [10])
        options = {"spacing_hz": truth.SPACING, "roi_m": (5, 140), "method": name}
        padded = isacrange.filter_symbols(
            *(np.pad(values, ((0, 0), (0, 0), (30, 29))) for values in (tx, rx)), **options
        )
        assert padded[:, 30:-29] == approx(isacrange.filter_symbols(tx, rx, **options), abs=1e-4)

    def test_holes_leakage_and_a_far_echo_leave_the_target_alone(self, sh, name):
        empty = [*range(12), 127, 128, 129, *range(245, 256)]
        tx, rx = truth.scene(np.random.default_rng(7), [1.3, 90.9, 231], [70, 10, 40], (2, 8, 256), empty=empty)
        sh("filter -o out.h5 --roi 20:149 --method", name, truth.write("rec.h5", tx, rx))
        (target,) = sh.targets("out.h5")
        assert target["range_m"] == approx(90.9, abs=8 * truth.bound_m(10, 233, 16))
        assert target["snr_db"] == approx(10, abs=0.5)


def test_the_notch_clears_the_roi_where_the_matched_filter_does_not():
    tx = truth.qam(np.random.default_rng(8), (8, 256))
    options = {"spacing_hz": truth.SPACING, "roi_m": (5, 149)}
    matched, notched = (
        abs(np.fft.ifft(isacrange.filter_symbols(tx, tx, method=name, **options)))[1:51] for name in ("mf", "roi-mmf")
    )
    assert notched.max() < 1e-2 * matched.mean()


def test_a_repeated_payload_and_the_thread_count_change_nothing(sh):
    rng = np.random.default_rng(9)
    tx = truth.qam(rng, (1, 8, 256))
    rx = tx * truth.echo(60) + truth.noise(rng, (9, 8, 256))
    sh("filter -o a.h5 --roi 5:140 --jobs 1", truth.write("once.h5", tx, rx))
    sh("filter -o b.h5 --roi 5:140 --jobs 3", truth.write("each.h5", np.repeat(tx, 9, 0), rx))
    assert np.array_equal(truth.stored("a.h5", "response"), truth.stored("b.h5", "response"))


def test_lambda_auto_is_the_papers_formula():
    room = 256 - 0.32 * 100
    assert roi_mmf.balanced_regularisation(256, 50, 0.32, 10) == approx(256 * room / (20 * room - 256))
    assert roi_mmf.balanced_regularisation(256, 50, 0.32, 0.1) == 0.1


def test_empty_subcarriers_raise_no_plateau_past_the_notch():
    tx = truth.qam(np.random.default_rng(0), (256, 512), 4) * (abs(np.arange(512) - 256) > 1)
    response = isacrange.filter_symbols(tx, tx, spacing_hz=39062.5, roi_m=(50, 250))
    profile = abs(np.fft.ifft(response)) ** 2
    assert profile[1:34].max() < 1e-8 * profile[0] and profile[36:60].mean() < 1e-5 * profile[0]
