"""Payloads that nobody told us: made-up Wi-Fi packets, and frames without pilots."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests import truth
from tests.waveform import senders

WIFI = "import a.cfile -o a.h5 --profile wifi-11a --decode"
PROFILE = "subcarriers = 128\nsymbols = 64\nspacing_hz = 125e3\nsample_rate_hz = 20e6\nprefix_s = 2e-6\nempty_dc = 1"


@pytest.mark.parametrize("gap", [0, 7, 400])
def test_packets_of_all_rates_and_lengths_give_their_points_and_the_echo(sh, gap):
    rng = np.random.default_rng(gap)
    rates = rng.permutation([*senders.RATES] * 2)
    packets = [senders.wifi_packet(rng, rate, rng.integers(14, 900)) for rate in rates]
    air = np.concatenate([np.pad(samples, (0, gap)) for samples, _ in packets])
    senders.received(rng, air, 35, echoes=[(40, -12)], offset_hz=-210e3).tofile("a.cfile")
    assert "100.0 % was sure" in sh(WIFI).err
    assert truth.stored("a.h5", "rate_mbps").tolist() == rates.tolist()
    for stored, (_, cells) in zip(truth.stored("a.h5", "tx"), packets, strict=True):
        assert np.allclose(stored[2 : 2 + len(cells)], cells, atol=1e-5) and not stored[2 + len(cells) :].any()
    assert sh.ranges("a.h5") == approx([0, 40], abs=0.1)  # though the symbols' edges ring some 70 dB down
    records = sh("estimate a.h5 --per-frame --json").records
    assert len(records) > 1
    for record in records:
        assert [target["range_m"] for target in record["targets"]] == approx([0, 40], abs=1)


@pytest.mark.parametrize("snr_db", [24, 20, 16, 12])
def test_doubtful_points_of_a_packet_are_holes_and_make_no_target(sh, snr_db):
    rng = np.random.default_rng(snr_db)
    packets = [senders.wifi_packet(rng, 54, 1000) for _ in range(12)]
    air = np.concatenate([np.pad(samples, (0, 200)) for samples, _ in packets])
    senders.received(rng, air, snr_db, echoes=[(40, -15)], offset_hz=50e3).tofile("a.cfile")
    sh(WIFI)
    stored, sent = truth.stored("a.h5", "tx")[:, 2:], np.array([cells for _, cells in packets])
    assert np.mean(abs(stored - sent)[stored != 0] > 1e-3) < 0.01 and truth.stored("a.h5", "kept").mean() < 0.99
    assert sh.ranges("a.h5") == approx([0, 40], abs=1.5)


def without_pilots(count, snr_db):
    rng = np.random.default_rng(count)
    cells = senders.points(rng, (200, 128), count) * (np.arange(128) != 64)
    air = senders.symbols_in_time(cells, 160, 40)
    senders.received(rng, air, snr_db, echoes=[(90, -20)], offset_hz=290e3).tofile("a.cfile")
    Path("mine.toml").write_text(PROFILE)


@pytest.mark.parametrize(("count", "name"), [(2, "bpsk"), (4, "qpsk"), (16, "16qam"), (64, "64qam"), (256, "256qam")])
def test_frames_without_pilots_of_any_constellation(sh, count, name):
    without_pilots(count, 36)
    ran = sh("import a.cfile -o a.h5 --profile mine.toml --decode")
    assert (f"the payload is {name}" in ran.err) == (name != "16qam")
    assert 0.98 < np.count_nonzero(truth.stored("a.h5", "tx")) / (200 * 127) <= 1
    assert truth.stored("a.h5", "carrier_offset_hz") == approx(290e3, abs=100)
    ran = sh("estimate a.h5 --json")
    assert [target["range_m"] for target in ran.records[0]["targets"]] == approx([90], abs=0.1)
    assert ran.records[0]["bistatic"] and "baseline" in ran.err


def test_a_payload_that_cannot_be_decided_is_refused(sh):
    without_pilots(256, 12)
    sh.refuses("import a.cfile -o a.h5 --profile mine.toml --const 256qam --decode", saying="cannot be decided")
