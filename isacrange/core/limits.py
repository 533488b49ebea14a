"""Sizes past which input is refused before any work starts. docs/files.md lists them for users."""

from isacrange.core.errors import UsageError

SUBCARRIERS = 1 << 17
SYMBOLS = 1 << 16
FRAME_CELLS = 1 << 25
FRAMES = 10_000_000
FILE_BYTES = 1 << 40
TEXT_BYTES = 64 << 20
ARRAY_BYTES = 4 << 30  # formats that can only be held whole
HOPS = 1000
ANTENNAS = 256
CHANNELS = 1024  # antennas times ports
CHANNEL_CELLS = 1 << 27
APERTURE_WAVELENGTHS = 1000
PANEL_WAVELENGTHS = 30  # the side of a square with the largest area
NOTCH_BINS = 4096
RUNS = 10_000_000
LIST_VALUES = 1000
TARGETS = 32
PATIENCE = 10_000  # frames
SEED = 2**63 - 1  # what an HDF5 attribute holds
FEWEST_SUBCARRIERS = 8


def check_shape(frames: int, symbols: int, subcarriers: int, antennas: int = 1, ports: int = 1) -> None:
    """Refuse a recording that is empty or larger than the limits."""
    for name, value, least, most in (
        ("subcarriers", subcarriers, FEWEST_SUBCARRIERS, SUBCARRIERS),
        ("symbols in a frame", symbols, 1, SYMBOLS),
        ("symbols × subcarriers", symbols * subcarriers, 1, FRAME_CELLS),
        ("antennas", antennas, 1, ANTENNAS),
        ("antennas × symbols × subcarriers", antennas * symbols * subcarriers, 1, FRAME_CELLS),
        ("ports", ports, 1, min(ANTENNAS, FRAME_CELLS // max(symbols * subcarriers, 1))),
        ("antennas × ports", antennas * ports, 1, CHANNELS),
        ("antennas × ports × symbols × subcarriers", antennas * ports * symbols * subcarriers, 1, CHANNEL_CELLS),
        ("frames", frames, 1, FRAMES),
        ("bytes of samples", 8 * frames * antennas * symbols * subcarriers, 1, FILE_BYTES),
    ):
        if not least <= value <= most:
            raise UsageError(
                f"{value:,} {name} is outside the limit of {least:,} to {most:,}: "
                "check the sizes and the axis order (frames, symbols, subcarriers), or split the data"
            )
