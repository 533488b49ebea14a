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
    bits = [int(value) >> bit & 1 for value, width in fields for bit in range(width)]
    return np.packbits(bits, bitorder="little").tobytes()


def intel(shape=(3, 2), wide=False):
    tones = sides(2, 58, 4) if wide else np.r_[-28:0:2, -1, 1:28:2, 28]
    order, log = [[0], [1, 0], [2, 0, 1]][shape[0] - 1], b""
    for index, packet in enumerate(channels(tones, shape, 80)):
        rows = packet[order].reshape(-1, 30).T
        data = _packed(
            field for row in rows for field in [(0, 3), *((part, 8) for z in row for part in (z.real, z.imag))]
        )
        chains = sum(antenna << 2 * place for place, antenna in enumerate(order))
        head = struct.pack("<BIH2xBB5xBHH", 187, 1000 * index, index, *shape, chains, len(data), 0x100 | 0x800 * wide)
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
        data = np.stack([packet.real, packet.imag], -1).astype("<i2").tobytes()
        fields = len(data), *shape, len(tones), b"\2" * 6, 1000 * index, (4 if wifi_6 else 2) << 8
        log += struct.pack("<I42xBB4xI12x6s14xII176x", *fields) + data
    return log
