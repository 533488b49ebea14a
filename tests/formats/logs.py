"""Wi-Fi logs written from each tool's own layout, with none of the package's code."""

import struct

import numpy as np


def sides(first, last, step=1):
    return np.r_[-np.arange(first, last + 1, step)[::-1], np.arange(first, last + 1, step)]


def channels(tones, shape, size, packets=12, spacing=312.5e3):
    """(packets, antennas, streams, tones) of whole numbers. A second path is 30 m on, and 10 m more a chain."""
    rng = np.random.default_rng(0)
    extra_m = 30 + 10 * np.arange(np.prod(shape)).reshape(*shape, 1)
    paths = 1 + 0.4 * np.exp(-4j * np.pi * tones * spacing * extra_m / 299_792_458)
    turn = rng.random((packets, 1, 1, 1)) + tones * spacing * rng.uniform(-1e-7, 1e-7, (packets, 1, 1, 1))
    return np.round(size * paths * np.exp(2j * np.pi * turn))


def _packed(fields):
    """Pairs of a value and its width, lowest bit first."""
    number, size = 0, 0
    for value, width in fields:
        number, size = number | int(value) % (1 << width) << size, size + width
    return number.to_bytes(-(-size // 8), "little")


INTEL_TONES = np.r_[-28:0:2, -1, 1:28:2, 28]


def intel(shape=(3, 2), wide=False, packets=None, clocks_us=range(0, 10**9, 1000)):
    packets = channels(sides(2, 58, 4) if wide else INTEL_TONES, shape, 80) if packets is None else packets
    order, log = [[0], [1, 0], [2, 0, 1]][shape[0] - 1], b""
    for index, (packet, clock_us) in enumerate(zip(packets, clocks_us, strict=False)):
        rows = packet[order].reshape(-1, 30).T
        data = _packed(
            field for row in rows for field in [(0, 3), *((part, 8) for z in row for part in (z.real, z.imag))]
        )
        chains = sum(antenna << 2 * place for place, antenna in enumerate(order))
        head = struct.pack(
            "<BIH2xBB5xBHH", 187, clock_us % 2**32, index, *shape, chains, len(data), 0x100 | 0x800 * wide
        )
        log += struct.pack(">H", len(head + data)) + head + data
    return log


def atheros(shape=(3, 2), order="<", wide=False):
    tones, log = sides(2, 58) if wide else sides(1, 28), b""
    for index, packet in enumerate(channels(tones, shape, 300)):
        data = _packed((part, 10) for z in packet.T.ravel() for part in (z.imag, z.real))
        fields = 25 + len(data) + 4, 1000 * index, len(data), 2437, wide, len(tones), *shape, 4
        log += struct.pack(f"{order}HQHH3xBBBB4xH", *fields) + data + b"data"
    return log


def nexmon(shape=(2, 1), order="<", chip=0x0065):
    tones = np.fft.fftfreq(64, 1 / 64)
    log = struct.pack(f"{order}IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    digits, width = {0x0003: (8, 5), 0x006A: (11, 6)}.get(chip, (0, 0))
    for index, packet in enumerate(channels(tones, shape, 150) * ((abs(tones) <= 26) & (tones != 0))):
        for (antenna, stream), values in zip(np.ndindex(shape), packet.reshape(-1, 64), strict=True):
            data = np.c_[values.real, values.imag].astype("<i2").tobytes()
            if digits:  # an exponent, and then each part's size and sign
                data = _packed(
                    field
                    for z in values
                    for field in [
                        (-2, width),
                        *((abs(z.imag), digits), (z.imag < 0, 1), (abs(z.real), digits), (z.real < 0, 1)),
                        (0, 30 - width - 2 * digits),
                    ]
                )
            body = struct.pack("<HbB6s4H", 0x1111, -40, 8, b"\2" * 6, index, antenna | stream << 3, 0x1006, chip) + data
            frame = bytes(12) + b"\x08\0\x45" + bytes(19) + struct.pack(">4H", 5500, 5500, len(body) + 8, 0) + body
            log += struct.pack(f"{order}4I", 7, 1000 * index, len(frame), len(frame)) + frame
    return log


def esp32(shape=(1, 1), ascending=False):
    tones, lines = np.arange(-32, 32) if ascending else np.fft.fftfreq(64, 1 / 64), []
    for index, packet in enumerate(channels(tones, shape, 80) * ((abs(tones) <= 26) & (tones != 0))):
        numbers = " ".join(f"{z.imag:.0f} {z.real:.0f}" for z in packet.ravel())
        fields = ["CSI_DATA", "STA", "02:02:02:02:02:02", -50, *[0] * 12, 6, 0, 1000 * index, *[0] * 5, 128]
        lines.append(",".join(map(str, fields)) + f",[{numbers} ]\n")
    return "".join(lines).encode()


def feitcsi(shape=(2, 2), wifi_6=False):
    tones, spacing, log = *((sides(2, 122), 78125) if wifi_6 else (sides(1, 28), 312.5e3)), b""
    for index, packet in enumerate(channels(tones, shape, 200, spacing=spacing)):
        data = np.stack([packet.real, -packet.imag], -1).astype("<i2").tobytes()
        fields = len(data), *shape, len(tones), b"\2" * 6, 1000 * index, (4 if wifi_6 else 2) << 8
        log += struct.pack("<I42xBB4xI12x6s14xII176x", *fields) + data
    return log


def newer_esp32(numbers, clocks_us=range(0, 10**9, 1000), senders=None):
    """Lines of a C5 or C6, without a heading."""
    lines = []
    for index, (row, clock_us) in enumerate(zip(numbers, clocks_us, strict=False)):
        sender = f"02:00:00:00:00:0{1 if senders is None else senders[index]}"
        head = f"CSI_DATA,{index},{sender},-40,11,-96,8,30,6,{clock_us % 2**32},47,0,{len(row)},0"
        lines.append(f'{head},"[{",".join(str(int(each)) for each in row)}]"\n')
    return "".join(lines).encode()


def imaginary_first(values):
    return np.stack([values.imag, values.real], -1).reshape(len(values), -1)


def room(rng, tones, antennas, times_s, movers=(), carrier_hz=5.32e9, snr_db=25, jumps=4, sender_deg=0):
    """(packets, antennas, 1, tones) of whole numbers, as a card logs them. Its antennas are half a wavelength apart.

    Each mover is its path's extra length in metres, the rate at which that grows, its level, and its angle.
    """

    def path(extra_m, level_db, degrees):
        across = np.exp(1j * np.pi * np.arange(antennas) * np.sin(np.radians(degrees)))[:, None]
        hertz = carrier_hz + tones * 312.5e3
        return (
            10 ** (level_db / 20) * across * np.exp(-2j * np.pi * np.reshape(extra_m, (-1, 1, 1)) * hertz / 299_792_458)
        )

    count, still = (
        len(times_s),
        path(0, 0, sender_deg) + sum(path(rng.uniform(3, 40), -17, rng.uniform(-80, 80)) for _ in range(3)),
    )
    values = (
        still + sum(path(extra_m + rate * times_s, *rest) for extra_m, rate, *rest in movers) + np.zeros((count, 1, 1))
    )
    values = values + rng.standard_normal((*values.shape, 2)) @ [1, 1j] * 10 ** (-snr_db / 20) / np.sqrt(2)
    turns = rng.random((count, 1, 1)) + tones * 312.5e3 * rng.uniform(1e-7, 3e-7, (count, 1, 1))
    turns = turns + rng.random((antennas, 1)) + rng.integers(jumps, size=(count, antennas, 1)) / jumps
    return np.round(rng.uniform(25, 50, (count, 1, 1)) * values * np.exp(-2j * np.pi * turns))[:, :, None]
