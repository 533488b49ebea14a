"""import and export."""

import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
from pytest import approx
from scipy.io import loadmat, savemat
from scipy.signal import resample

from tests import truth
from tests.storage.test_files import compound

TX, RX = truth.scene(np.random.default_rng(0), [60.9], [10], (3, 12, 256), empty=[*range(10), 128, *range(247, 256)])
SPACING = f"--spacing {truth.SPACING}"


def save(path, **arrays):
    if path == "v73.mat":
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({name: compound(values.T) for name, values in arrays.items()})
    elif path.endswith(".mat"):
        savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat", "a.npz"])
def test_arrays_in_any_axis_and_fft_order(sh, name):
    save(name, **{key: np.fft.ifftshift(values, -1).transpose(2, 0, 1) for key, values in (("sent", TX), ("got", RX))})
    line = f"import {name} -o a.h5"
    sh.refuses(line, saying="(256, 3, 12)", code=2)
    line += " --tx-name sent --rx-name got"
    sh.refuses(line, saying="--axes", code=2)
    line += " --axes subcarriers,frames,symbols"
    sh.refuses(line, saying="--order fft", code=2)
    line += " --order fft"
    sh.refuses(line, saying="--spacing", code=2)
    sh(f"{line} {SPACING}")
    assert np.array_equal(truth.stored("a.h5", "rx"), RX)
    assert sh.ranges("a.h5") == approx([60.9], abs=0.03)


def test_npy_pairs_with_a_repeated_payload_and_a_profile_that_settles_the_axes(sh):
    np.save("tx.npy", TX[0, :8].T)
    np.save("rx.npy", np.stack([RX[0, :8].T] * 2, axis=-1))
    assert not sh("import rx.npy --tx tx.npy --profile paper-sim -o a.h5").err
    assert (truth.stored("a.h5", "tx").shape, truth.stored("a.h5", "rx").shape) == ((1, 8, 256), (2, 8, 256))
    assert sh.ranges("a.h5") == approx([60.9], abs=0.05)


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_nothing_is_unpickled_and_damage_is_named(sh):
    objects = np.array([Trap()] * 16)
    np.save("a.npy", objects)
    np.savez("a.npz", tx=objects, rx=objects)
    Path("b.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.npz", "b.npy"):
        sh.refuses(f"import {name} -o a.h5 {SPACING}", saying="pickled")
    for name in ("c.mat", "c.npz"):
        Path(name).write_bytes(Path(save(name, tx=TX, rx=RX)).read_bytes()[:200_000])
        sh.refuses(f"import {name} -o a.h5 --axes fln {SPACING}", saying="cut off")
    sh.refuses(f"import -o a.h5 --axes fln {SPACING}", save("d.npz", tx=TX, rx=RX * np.nan), saying="NaN")


@pytest.mark.parametrize("suffix", ["sigmf-meta", "mat", "npz", "csv"])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("payloads", [1, 3])
def test_a_round_trip_changes_no_sample(sh, suffix, dtype, payloads):
    truth.write(
        "a.h5",
        TX[:payloads].astype(dtype),
        RX.astype(dtype),
        carrier_hz=2.4e9,
        symbol_duration_s=5.76e-6,
        roi_m=[10, 140],
    )
    sh(f"export a.h5 -o x.{suffix}")
    sh(f"import x.{suffix} -o b.h5")
    for name in ("tx", "rx"):
        assert (truth.stored("b.h5", name) == truth.stored("a.h5", name)).all()
    for name in ("subcarrier_spacing_hz", "carrier_hz", "symbol_duration_s", *["roi_m"] * (suffix != "csv")):
        assert truth.stored("b.h5", name) == approx(truth.stored("a.h5", name))


def test_exports_open_in_their_own_libraries(sh):
    sh("simulate -o a.h5 --frames 2")
    for suffix in ("sigmf-meta", "mat", "npz"):
        sh(f"export a.h5 -o x.{suffix}")
    record, rx = sigmf.fromfile("x.sigmf-meta"), truth.stored("a.h5", "rx")
    sigmf.validate.validate(json.loads(Path("x.sigmf-meta").read_text()))
    assert np.array_equal(record.read_samples(0, rx.size), rx.ravel())
    assert np.array_equal(loadmat("x.mat")["rx"], rx)
    assert np.load("x.npz")["truth_range_m"].tolist() == [60.9, 90.9]


def over_the_air(offset_hz, stretch=0):
    """Three frames with gaps, at 20 MS/s, through a direct path and an echo from 90 m. Writes tx.* and mine.toml."""
    rng, used = np.random.default_rng(1), np.arange(-100, 100)
    tx = truth.qam(rng, (40, 200), 4) * (used != 0)
    grid = np.zeros((40, 256), complex)
    grid[:, used] = tx
    bodies = np.fft.ifft(grid, norm="ortho")
    frame = np.hstack([bodies[:, -32:], bodies]).ravel()
    frame.astype(np.complex64).tofile("tx.cfile")
    np.save("tx.npy", tx)
    Path("mine.toml").write_text(
        'subcarriers = 200\nspacing_hz = 78125\nsample_rate_hz = "20MS/s"\n'
        'prefix_s = "1.6us"\nsymbols = 40\nempty_dc = 1\nroi_m = "30:200"'
    )
    stream = np.concatenate([np.zeros(777), frame, frame, np.zeros(60_001), frame, np.zeros(662)])
    ramp = -2j * np.pi * np.fft.fftfreq(len(stream))
    stream = np.fft.ifft(
        np.fft.fft(stream) * np.exp(ramp * 0.37) * (1 + 0.05 * np.exp(ramp * 180 / truth.LIGHT * 20e6))
    )
    stream = resample(stream, len(stream) + stretch)
    return 0.15 * (
        stream * np.exp(2j * np.pi * offset_hz / 20e6 * np.arange(len(stream))) + 0.03 * truth.noise(rng, len(stream))
    )


@pytest.mark.parametrize(
    "kind", ["cf32_le", "cf32_be", "cf64_le", "ci16_le", "ci16_be", "ci32_le", "ci8", "cu8", "cu16_be"]
)
@pytest.mark.parametrize("as_sigmf", [True, False])
def test_iq_of_every_type_with_a_carrier_offset(sh, kind, as_sigmf):
    dtype = np.dtype(f"{'>' if kind.endswith('be') else '<'}{kind[1]}{int(kind[2:].split('_')[0]) // 8}")
    rails = over_the_air(123e3).view(float)
    if dtype.kind != "f":
        rails = np.round((rails + (dtype.kind == "u")) * 2 ** (8 * dtype.itemsize - 1))
    rails.astype(dtype).tofile("rx.sigmf-data" if as_sigmf else "rx.bin")
    meta = {
        "global": {"core:datatype": kind, "core:version": "1.0.0", "core:sample_rate": 20e6},
        "captures": [{"core:sample_start": 0}],
        "annotations": [],
    }
    Path("rx.sigmf-meta").write_text(json.dumps(meta))
    source = "rx.sigmf-meta" if as_sigmf else f"rx.bin --sample-type {kind}"
    sh(f"import {source} -o a.h5 --profile mine.toml --tx tx.cfile")
    assert truth.stored("a.h5", "start_sample") == approx(
        np.array([777, 777 + 11520, 777 + 23040 + 60_001]) + 0.37, abs=0.02
    )
    assert truth.stored("a.h5", "carrier_offset_hz") == approx([123e3] * 3, abs=20)
    assert sh.ranges("a.h5") == approx([90], abs=0.1)


def test_iq_with_symbols_for_tx_and_a_sample_clock_of_its_own(sh):
    over_the_air(-48e3, stretch=2).astype(np.complex64).tofile("rx.cfile")  # 21 ppm
    sh("import rx.cfile -o a.h5 --profile mine.toml --tx tx.npy")
    assert sh.ranges("a.h5") == approx([90], abs=0.1)


def test_iq_that_cannot_be_used_says_why(sh):
    over_the_air(0)
    truth.noise(np.random.default_rng(2), 50_000).astype(np.complex64).tofile("noise.cfile")
    Path("odd.cfile").write_bytes(bytes(13))
    sh.refuses("import noise.cfile -o a.h5 --profile mine.toml --tx tx.cfile", saying="does not occur")
    sh.refuses("import odd.cfile -o a.h5 --profile mine.toml --tx tx.cfile", saying="cut off")
    Path("noise.cfile").rename("noise.bin")
    sh.refuses("import noise.bin -o a.h5 --profile mine.toml --tx tx.cfile", saying="--sample-type", code=2)
    sh.refuses("import mine.toml -o a.h5", saying="no rows of two or more plain numbers")
    sh.refuses("import tx.cfile -o a.h5 --band 1:2", saying="does not apply", code=2)


FREQUENCY = 1e9 + 2e6 * np.arange(101)


def sweep(*echoes):
    return sum(level * truth.echo(range_m, 101, 2e6) for range_m, level in echoes) + 1e-3 * truth.noise(
        np.random.default_rng(len(echoes)), 101
    )


def write_csv(name, heading, *columns):
    np.savetxt(name, np.transpose(columns), delimiter=",", header=heading, comments="")
    return name


@pytest.mark.parametrize(
    ("heading", "columns", "flags"),
    [
        ("freq_hz,real,imag", lambda h: (FREQUENCY, h.real, h.imag), ""),
        ("Im,Frequency (GHz),Re", lambda h: (h.imag, FREQUENCY / 1e9, h.real), ""),
        (
            "!Keysight\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)",
            lambda h: (FREQUENCY, 20 * np.log10(abs(h)), np.angle(h, True)),
            "",
        ),
        (
            "freq[MHz],re:Trc1_S11,im:Trc1_S11,re:Trc2_S21,im:Trc2_S21",
            lambda h: (FREQUENCY / 1e6, h.imag, h.real, h.real, h.imag),
            "--parameter s21",
        ),
        ("subcarrier,amplitude,phase_rad", lambda h: (np.arange(-50, 51), abs(h), np.angle(h)), "--spacing 2MHz"),
        (
            "packet,freq_hz,i,q",
            lambda h: (np.repeat([7, 8], 101), *np.tile([FREQUENCY[::-1], h.real[::-1], h.imag[::-1]], 2)),
            "",
        ),
    ],
)
def test_csv_dialects(sh, heading, columns, flags):
    sh(f"import -o a.h5 {flags}", write_csv("a.csv", heading, *columns(sweep((12.3, 0.5)))))
    assert sh.ranges("a.h5 --count 1") == approx([12.3], abs=0.002)


@pytest.mark.parametrize(
    ("heading", "frequency", "saying"),
    [
        ("", FREQUENCY, "no heading"),
        ("freq,mag,phase", FREQUENCY, "phase_deg"),
        ("freq,re,im", FREQUENCY / 1e9, "no unit"),
        ("freq,re,im", np.r_[FREQUENCY[:-1], FREQUENCY[0]], "repeats"),
        ("freq,re,im", np.r_[FREQUENCY[:50], np.nan, FREQUENCY[51:]], "line 52"),
    ],
)
def test_an_ambiguous_csv_is_refused(sh, heading, frequency, saying):
    sh.refuses("import -o a.h5", write_csv("a.csv", heading, frequency, np.ones(101), np.ones(101)), saying=saying)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("Frequency,Magnitude,Phase", lambda f, z: f"{f / 1e9} GHz,{20 * np.log10(abs(z))} dB,{np.angle(z, True)}°"),
        ("Freq\tMag\tPhase", lambda f, z: f"{f / 1e6}MHz\t{20 * np.log10(abs(z))}dB\t{np.angle(z)} rad"),
        ("freq_hz,real,imag", lambda f, z: f"{f:,.0f}".replace(",", " ") + f",{z.real},{z.imag}"),
        ("freq_hz;re;im", lambda f, z: f"{f:,.0f}".replace(",", "\u202f") + f";{z.real};{z.imag}".replace(".", ",")),
    ],
)
def test_cells_with_units_or_with_spaces_between_thousands(sh, heading, row):
    hertz = 1e9 + 2e6 * np.arange(200)
    sweep = 0.5 * np.exp(-4j * np.pi * hertz * 12.5 / truth.LIGHT)
    Path("a.csv").write_text("\n".join([heading, *map(row, hertz, sweep)]), "utf-8")
    sh("import a.csv -o a.h5")
    assert truth.stored("a.h5", "rx").ravel() == approx(sweep, abs=1e-6) and sh.ranges("a.h5") == approx([12.5])


def test_units_in_comments_stay_with_their_columns_when_the_frequency_has_none(sh):
    response = sweep((12.3, 0.5))
    columns = FREQUENCY, 20 * np.log10(abs(response)), np.degrees(np.angle(response))
    sh("import -o a.h5", write_csv("a.csv", "! DATA Freq,S11,S11\n! DATA UNIT dB,deg\nBEGIN", *columns))
    assert sh.ranges("a.h5 --count 1") == approx([12.3], abs=0.002)


def test_a_background_sweep_is_subtracted(sh):
    for name, response in (("empty", sweep((3, 1), (20, 0.3))), ("full", sweep((3, 1), (20, 0.3), (20.3, 0.02)))):
        sh(
            f"import -o {name}.h5",
            write_csv(f"{name}.csv", "freq_hz,real,imag", FREQUENCY, response.real, response.imag),
        )
    sh("filter full.h5 --background empty.h5 -o out.h5")
    assert sh.ranges("out.h5") == approx([20.3], abs=0.02)
    sh("import empty.csv --band 1GHz:1.1GHz -o narrow.h5")
    sh.refuses("filter full.h5 --background narrow.h5", saying="other settings")
