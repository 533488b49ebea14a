"""Known answers of real measurements. Their sources and licences are in ../shared/data/README.md."""

from operator import itemgetter
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
import skrf
from pytest import approx
from scipy.signal import find_peaks

from tests import truth

KEYS = "range_m", "velocity_mps", "angle_deg"


def delays_ns(targets):
    return [2e9 * target["range_m"] / truth.LIGHT for target in targets]


@pytest.mark.parametrize(("distance", "fit"), [(2, 2.60), (9, 9.40), (23, 23.93), (37, 37.85)])
def test_bluetooth(sh, data, distance, fit):
    """The truth is the authors' distance, and the radios add 0.7 m. The single-path fit is only a cross-check."""
    sh("import -o a.h5", data / f"bluetooth_{distance}m.csv")
    sh("filter a.h5 -o b.h5")
    for file in ("a.h5", "b.h5"):
        targets = sh.targets(file)
        assert len(targets) <= 5
        assert max(targets, key=lambda target: target["snr_db"])["range_m"] == approx(fit, abs=0.5)
        assert (strongest := sh.ranges(file, "--count", 1)) == approx([fit], abs=0.5)
        assert strongest == approx([distance + 0.7], abs=0.35)


def test_two_real_movers_go_opposite_ways_and_the_rest_stands_still(sh, data):
    targets = sh.targets("", data / "two_movers_77ghz.h5")
    coming, going = sorted(sh.targets("--remove-static", data / "two_movers_77ghz.h5"), key=itemgetter("velocity_mps"))
    assert [going[key] for key in KEYS] == [approx(2.94, abs=0.1), approx(0.58, abs=0.1), approx(-6, abs=3)]
    assert [coming[key] for key in KEYS] == [approx(2.95, abs=0.1), approx(-0.63, abs=0.18), approx(15, abs=3)]
    still = [each for each in targets if abs(each["velocity_mps"]) < 0.3]
    assert len(still) == len(targets) - 2 > 2
    assert all(abs(each["velocity_mps"]) < 5 * each["velocity_std_mps"] and "angle_deg" in each for each in still)


def test_one_antenna_tells_the_two_real_movers_apart_too(sh, data):
    with h5py.File(data / "two_movers_77ghz.h5") as file:
        timing = {name: file.attrs[name] for name in ("subcarrier_spacing_hz", "carrier_hz", "symbol_duration_s")}
        truth.write("a.h5", file["tx"][()], file["rx"][:, 0], **timing)
    targets = sh.targets("a.h5 --remove-static --roi 0.3:5")
    speeds = sorted(each["velocity_mps"] for each in targets)
    assert speeds == [approx(-0.63, abs=0.18), approx(0.58, abs=0.1)]


def test_through_lines_are_one_path_each_and_differ_as_the_model_says(sh, data):
    delays = []
    for length in (100, 200):
        sh(f"import -o {length}.h5 --parameter S21 --band 1e9:2e9", data / f"P1-MSL_Thru_{length}-P2.s2p")
        delays += delays_ns(sh.targets(f"{length}.h5"))
    assert delays == approx([0.690, 1.300], abs=0.003)
    assert delays[1] - delays[0] == approx(0.614, rel=0.02)


def test_a_lines_length_from_its_velocity_factor(sh, data):
    factor = 0.1 / 0.614e-9 / truth.LIGHT
    sh("import -o a.h5 --band 1GHz:2GHz --one-way --velocity-factor", factor, data / "P1-MSL_Thru_200-P2.s2p")
    assert sh.ranges("a.h5") == approx([1.300e-9 * factor * truth.LIGHT], rel=0.003)


@pytest.mark.parametrize("band", ["0:10GHz", "0:5GHz"])
def test_the_stepped_lines_two_strong_echoes_are_separated(sh, data, band):
    sh("import -o a.h5 --parameter s11 --band", band, data / "P1-MSL_Stepped_140-P2.s2p")
    targets = sorted(sh.targets("a.h5"), key=lambda target: -target["snr_db"])
    assert sorted(delays_ns(targets[:2])) == approx([0.69, 0.97], abs=0.03)
    assert sum(abs(delay - 1.18) < 0.03 for delay in delays_ns(targets)) == (band == "0:10GHz")
    # Every other target is a peak of the whole band's tapered inverse FFT too: a connector, or a second bounce.
    sweep = skrf.Network(data / "P1-MSL_Stepped_140-P2.s2p").s[:, 0, 0]
    profile = abs(np.fft.ifft(sweep * np.hanning(len(sweep)), 10 * len(sweep)))
    peaks_ns = find_peaks(profile, height=profile.max() / 10)[0] / 100
    assert all(abs(peaks_ns - delay).min() < 0.05 for delay in delays_ns(targets))


def test_one_path_of_an_uneven_sweep_is_its_peak_and_no_alias(sh, data):
    sh("import -o a.h5", data / "Agilent_E5071B.s4p")
    assert sh.ranges("a.h5 --count 1") == approx([0.446], abs=0.002)
    ran = sh("estimate a.h5 --json")
    assert max(target["range_m"] for target in ran.records[0]["targets"]) < 7 and "aliases" in ran.err


def test_wifi_packets_offset_and_single_path(sh, data):
    sh("import -o a.h5 --sample-type ci16_le --profile wifi-11a", data / "wifi_11a_6mbps_cable.dat")
    starts = truth.stored("a.h5", "start_sample")
    assert len(starts) == 20
    assert starts[:3] == approx([211, 4474, 5413], abs=1)
    assert np.median(truth.stored("a.h5", "carrier_offset_hz")) == approx(-35e3, abs=2e3)
    (target,) = sh.targets("a.h5")
    assert (target["range_m"], target["snr_db"]) == (approx(0, abs=0.5), approx(35, abs=3))


@pytest.mark.parametrize(("rate", "gain_db"), [(6, 12), (24, 5), (48, 5)])
def test_real_wifi_payloads_steady_the_channel_and_leave_no_ghost(sh, data, rate, gain_db):
    line = "import --sample-type ci16_le --profile wifi-11a -o"
    for name in ("plain.h5", "decoded.h5 --decode"):
        sh(f"{line} {name}", data / f"wifi_11a_{rate}mbps_cable.dat")
        each, summed = (sh(f"estimate --json {flag}", name.split()[0]).records for flag in ("--per-frame", ""))
        assert len(each) > 10
        for record in each + summed:
            assert [target["range_m"] for target in record["targets"]] == approx([0], abs=0.5)
    lengths = truth.stored("decoded.h5", "data_symbols")
    long = lengths == np.bincount(lengths[lengths > lengths.max() / 2]).argmax()
    assert set(truth.stored("decoded.h5", "rate_mbps")[long]) == {rate} and lengths.min() < lengths.max()
    assert scatter_db("plain.h5", long) - scatter_db("decoded.h5", long) > gain_db


def scatter_db(path, rows):
    """Of single packets' channels about their mean, once each packet's gain, phase and delay are out."""
    rx = truth.stored(path, "rx")
    tx, tones = np.broadcast_to(truth.stored(path, "tx"), rx.shape), np.r_[0:26, 27:53]
    channels = (tx.conj() * rx).sum(1)[rows][:, tones] / (abs(tx) ** 2).sum(1)[rows][:, tones]
    for _ in range(3):
        mean = channels.mean(0)
        for channel in channels:
            channel /= np.exp(1j * np.polyval(np.polyfit(tones, np.unwrap(np.angle(channel / mean)), 1), tones))
            channel /= np.vdot(mean, channel) / np.vdot(mean, mean)
    return 10 * np.log10(channels.var(0, ddof=1).mean() / np.mean(abs(mean) ** 2))


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data"])
def test_sigmf_is_read_and_needs_its_transmitted_waveform(sh, data, suffix):
    path = data / f"V16-beacon-NB-IoT-uplink{suffix}"
    sh.refuses("import -o a.h5", path, saying="--tx", code=2)
    raw = np.fromfile(path.with_suffix(".sigmf-data"), "<i2").astype(np.float32).view(np.complex64)
    (raw[: 512 * 64] / 32768).tofile("tx.cfile")
    (raw / 32768).tofile("rx.cfile")
    Path("a.toml").write_text("subcarriers = 32\nspacing_hz = 10e3\nsample_rate_hz = 640e3\nprefix_s = 0")
    sh("import -o a.h5 --tx tx.cfile --profile a.toml", path)
    sh("import -o b.h5 --tx tx.cfile --profile a.toml rx.cfile")
    assert truth.stored("a.h5", "rx").shape[1:] == (512, 32)
    assert np.array_equal(truth.stored("a.h5", "rx"), truth.stored("b.h5", "rx"))


def test_wifi_as_a_big_endian_sigmf_archive_gives_the_same_frames(sh, data):
    np.fromfile(data / "wifi_11a_6mbps_cable.dat", "<i2").astype(">i2").tofile("w.sigmf-data")
    record = sigmf.SigMFFile(
        data_file="w.sigmf-data", global_info={"core:datatype": "ci16_be", "core:sample_rate": 20e6}
    )
    record.add_capture(0)
    record.archive("packed.sigmf")
    sh("import packed.sigmf -o a.h5 --profile wifi-11a")
    sh("import -o b.h5 --sample-type int16 --profile wifi-11a", data / "wifi_11a_6mbps_cable.dat")
    assert truth.stored("a.h5", "rx") * 32768 == approx(truth.stored("b.h5", "rx"), rel=1e-3, abs=1)
