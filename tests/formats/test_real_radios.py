"""Buffers and grids as real radios and simulators leave them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

import isacrange
from tests import truth
from tests.conftest import needs_libiio
from tests.waveform import senders


def buffer(seed, packets=4):
    rng = np.random.default_rng(seed)
    sent = np.concatenate([np.pad(senders.wifi_packet(rng, 6, 10)[0], (100, 100)) for _ in range(packets)])
    return senders.received(rng, sent + 0.1 * np.roll(sent, 6), 35)


def test_a_frame_that_does_not_match_is_left_out(sh):
    samples = buffer(0)
    samples[3905:] = 0  # 15 samples before the last training field ends
    samples.tofile("a.cf32")
    sh("import a.cf32 --profile wifi-11a -o a.h5")
    assert truth.stored("a.h5", "quality").tolist() == [0, 0, 0, 2]
    samples[:3600].tofile("whole.cf32")
    sh("import whole.cf32 --profile wifi-11a -o whole.h5")
    direct, *_, echo = sh.targets("a.h5")
    assert direct["snr_db"] > 30 and echo["range_m"] == approx(45, abs=0.3)
    assert sh.ranges("a.h5") == approx(sh.ranges("whole.h5"), abs=0.05)


@pytest.mark.parametrize("form", ["row", "cell", "one line", "two columns", "complex"])
def test_samples_open_from_matlab_and_from_text(sh, form):
    samples, cell = buffer(0), np.empty(2, object)
    cell[:] = samples, buffer(1)
    path = Path("a.mat" if form in ("row", "cell") else "a.txt")
    if path.suffix == ".mat":
        savemat(path, {"heard": samples if form == "row" else cell})
    elif form == "one line":
        path.write_text(", ".join(map(str, samples.view("f4"))))
    else:
        rows = [f"{each.real};{each.imag}" if form != "complex" else f"{each.real}{each.imag:+}i" for each in samples]
        path.write_text("\r\n".join(["I;Q"] * (form != "complex") + rows), "utf-16")
    sh("import --profile wifi-11a -o a.h5", path)
    samples.tofile("b.cf32")
    sh("import b.cf32 --profile wifi-11a -o b.h5")
    assert isacrange.describe_file("a.h5")["frames"] == 4 + 4 * (form == "cell")
    assert truth.stored("a.h5", "rx")[:4] == approx(truth.stored("b.h5", "rx"), abs=1e-4)


def test_a_longer_tx_is_not_cut_in_silence(sh):
    frame = np.fromfile(isacrange.write_waveform("frame.cf32", symbols=4), np.complex64)
    np.tile(frame, 3).tofile("rx.cf32")
    Path("a.toml").write_text("symbols = 4")
    line = "import rx.cf32 --profile a.toml --tx tx.cf32 -o a.h5 --force"
    for length in (40, 160, 320):
        preamble = truth.noise(np.random.default_rng(0), length).astype(np.complex64) * frame.std()
        np.r_[preamble, frame].tofile("tx.cf32")
        sh.refuses(line, saying="preamble")
    np.r_[preamble, frame[:-320]].tofile("tx.cf32")
    sh.refuses(line, saying="preamble")
    np.r_[frame, np.roll(frame, 720)].tofile("tx.cf32")
    assert "the first 4 are used" in sh(line).err
    assert "are used" not in sh("import rx.cf32 --profile a.toml --tx rx.cf32 -o b.h5").err


@pytest.mark.parametrize("step", [2, 4])
def test_a_comb_in_fft_order_is_asked_about(sh, step):
    bins = np.zeros((2, 256), complex)
    bins[:, np.arange(-99, 100, step)] = 1
    np.savez("a.npz", h=bins)
    sh.refuses("import a.npz --axes frames,subcarriers --spacing 30kHz -o a.h5", saying="FFT order", code=2)


@pytest.mark.parametrize("carrier_hz", [3.5e9, 2.14e9])
def test_a_kept_rotation_is_named_and_undone(sh, carrier_hz):
    rng = np.random.default_rng(0)
    starts = (np.cumsum(1096 + 16 * (np.arange(56) % 14 == 0)) - 1024) / 30.72e6
    tx, hertz = truth.qam(rng, (240, 56), 2), carrier_hz + 30e3 * np.arange(-120, 120)[:, None]
    rx = tx * np.exp(-4j * np.pi * hertz * (90 + 7 * starts) / truth.LIGHT) + 0.3 * truth.noise(rng, tx.shape)
    line = f"import a.npz --numerology 1 --carrier {carrier_hz} -o a.h5 --force"
    np.savez("a.npz", tx=tx, rx=rx)
    assert not sh(line).err
    np.savez("a.npz", tx=tx, rx=rx * np.exp(-2j * np.pi * carrier_hz * starts))
    for flag in ("", "--undo-rotation"):
        assert ("which is undone" in sh(f"{line} {flag}").err) == (not flag)
        assert [each["velocity_mps"] for each in sh.targets("a.h5")] == approx([7], abs=0.2)
    sh(line, "--no-rotation")
    assert np.allclose(truth.stored("a.h5", "rx")[0], np.load("a.npz")["rx"].T, atol=1e-5)
    sh.refuses(line.replace(str(carrier_hz), str(carrier_hz + 10e3)), saying="exact --carrier", code=2)


@pytest.mark.parametrize("first_m", [0, 80])
def test_sionnas_first_path_at_zero_is_named(sh, first_m):
    np.savez("a.npz", h=np.exp(-4j * np.pi * 30e3 * np.arange(512) * first_m / truth.LIGHT).reshape(1, 1, 1, 1, 1, -1))
    line = "import a.npz --spacing 30kHz -o a.h5"
    if not first_m:
        sh.refuses(line, saying="normalize_delays=False", code=2)
    sh(line + " --bistatic" * (not first_m))
    assert sh.ranges("a.h5") == approx([first_m], abs=0.01)


@needs_libiio
@pytest.mark.parametrize("suffix", ["npz", "mat", "sigmf-meta"])
def test_an_export_brings_back_the_note_the_tags_and_the_truth(sh, suffix):
    sh("capture --emulate --symbols 16 --frames 2 --note zü --tag a.b=60 -o a.h5")
    sh(f"export a.h5 -o a.{suffix}")
    sh(f"import a.{suffix} -o b.h5")
    facts = isacrange.describe_file("b.h5")
    assert (facts["note"], facts["tag_a.b"], facts["truth_range_m"]) == ("zü", "60", [130])


def test_samples_open_from_a_cell_array_of_matlab_7_3(sh):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for number, samples in enumerate((buffer(0), buffer(1))):
            file[f"#refs#/{number}"] = samples.view([("real", "f4"), ("imag", "f4")])[:, None]
        cells = [[file[f"#refs#/{number}"].ref] for number in range(2)]
        file.create_dataset("heard", data=cells, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    sh("import a.mat --profile wifi-11a -o a.h5")
    assert len(truth.stored("a.h5", "rx")) == 8 and approx(45, abs=0.3) in sh.ranges("a.h5")
