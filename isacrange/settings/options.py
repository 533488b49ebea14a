"""Every option, declared once: its flag, its keyword in Python, its unit and limits, its default and its help.

The command line is built from these. An option whose keyword is also a key of profiles is checked by `read` there too.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from isacrange.core import limits
from isacrange.core.quantities import ends, items, positions, series, size, span
from isacrange.settings.tables import Reader, frequency, integer, number, or_auto, text


@dataclass(frozen=True)
class Option:
    flags: str
    """With spaces between them; empty for an argument."""
    key: str
    metavar: str
    help: str
    default: Any = None
    kind: Any = str
    """What the command line turns it into. Quantities stay text, so that `read` sees their units."""
    read: Reader = text
    required: bool = False
    dash: bool = False
    """Whether an output may be -, for stdout."""
    also: str = ""
    """Another flag for it, which the help leaves out because that word means something else in another command."""

    @property
    def flag(self) -> str:
        return self.flags.split()[-1]

    def checked(self, value: Any) -> Any:
        return self.read(value, self.flag)

    def saying(self, help: str, **changes: Any) -> "Option":
        """The same option, as one command explains it."""
        return replace(self, help=help, **changes)


def _switch(flag: str, key: str, help: str) -> Option:
    return Option(flag, key, "", help, False, bool)


def _text_or_points(value: Any, name: str) -> Any:
    if isinstance(value, str | Path):
        return text(value, name)
    from isacrange.settings.points import constellation_of

    return constellation_of(value)


# Files and printing
FILE = Option("", "path", "FILE", "The file to read.", kind=Path, required=True)
FILES = Option("", "paths", "FILE...", "Files, or folders of them.", kind=list[Path], required=True)
OUTPUT = Option("-o --output", "output", "FILE", "The file to write.", kind=Path, required=True)
FORCE = _switch("--force", "force", "Replace the output if it exists.")
JSON = _switch("--json", "as_json", "Print JSON: one object on one line for each result.")
CSV = _switch("--csv", "as_csv", "Print one CSV table.")
PROFILE = Option(
    "--profile",
    "profile",
    "NAME|FILE",
    "A set of defaults: a name from `isacrange profiles`, or a TOML file. Flags win over it.",
)
SEED = Option("--seed", "seed", "N", "Makes the random numbers repeat.", kind=int, read=integer(0, limits.SEED))

# Many files or many runs
JOBS = Option("-j --jobs", "jobs", "N", "How many cores to use. Default: all.", kind=int)
SCHEDULER = Option("--scheduler", "scheduler", "ADDRESS", "Run on the Dask cluster at this address.")
SKIP_EXISTING = _switch(
    "--skip-existing",
    "skip_existing",
    "Keep the outputs that an earlier run finished, unless their input was replaced.",
)
WORKERS = (JOBS, SCHEDULER)
BATCH = (FORCE, SKIP_EXISTING, *WORKERS)
WITH = Option(
    "--with",
    "more",
    "LIST",
    "More columns for each file: tags, note, date, gains, constellation, one tag's name, or any name from `info`.",
)
RESULTS = (
    JSON,
    CSV,
    OUTPUT.saying(
        "Store the results: in a .h5, .csv or .jsonl file, or in a folder as one .h5 file each.",
        metavar="PATH",
        kind=str,
        required=False,
    ),
    WITH,
    *BATCH,
)

# The waveform. These and the next two groups are keys of profiles too.
ROI = Option(
    "--roi",
    "roi_m",
    "NEAR:FAR",
    "The region of interest: the ranges, in metres, at which to look for targets.",
    read=lambda value, name: span(value, "m", "the ROI"),
)
ROI_OR_AUTO = ROI.saying(f"{ROI.help} auto finds them. Default: the file's.", metavar="NEAR:FAR|auto")
CONSTELLATION = Option(
    "--const",
    "constellation",
    "NAME|FILE",
    "The modulation: bpsk, qpsk, 8psk, 16qam to 1024qam, 16apsk, 32apsk, gaussian, or a file of points.",
    "16qam",
    read=_text_or_points,
)
CARRIER = Option("--carrier", "carrier_hz", "HZ", "The centre frequency, such as 2.44GHz.", read=frequency(1, 1e13))
BANDWIDTH = Option(
    "--bandwidth", "bandwidth_hz", "HZ", "Such as 20MHz, which tells targets 7.5 m apart.", read=frequency(1, 1e13)
)
SPACING = Option(
    "--spacing", "spacing_hz", "HZ", "From one subcarrier to the next, such as 312.5kHz.", read=frequency(1e-3, 1e12)
)
SAMPLE_RATE = Option(
    "--sample-rate",
    "sample_rate_hz",
    "HZ",
    "The rate at which the other radio really runs, such as 24.576MS/s. The band narrows to suit it.",
    read=frequency(1, 1e13),
)
SUBCARRIERS = Option(
    "--subcarriers",
    "subcarriers",
    "N",
    "How many subcarriers fill the band.",
    read=integer(limits.FEWEST_SUBCARRIERS, limits.SUBCARRIERS),
)
SYMBOLS = Option(
    "--symbols",
    "symbols",
    "N",
    "OFDM symbols in a frame. More tell speeds apart more finely.",
    read=integer(1, limits.SYMBOLS),
)
FRAMES = Option("--frames", "frames", "N", "How many frames to record.", read=integer(1, limits.FRAMES))
BAND_SHAPE = (CARRIER, BANDWIDTH, SUBCARRIERS)
WAVEFORM = (CONSTELLATION, *BAND_SHAPE, SYMBOLS)

POSITIONS = Option(
    "--positions",
    "positions_m",
    "M,M",
    "Where the receive antennas stand on a straight line, such as 0,6.1cm. Angles grow towards the higher ones.",
    read=positions,
)

PLACES = POSITIONS.saying(f"{POSITIONS.help} Or a table of two columns, across and up.", metavar="M,M|FILE")
PANEL = Option(
    "--panel",
    "panel",
    "ROWSxCOLUMNS",
    "The receive antennas form a panel, half a wavelength apart and in Sionna's order. 4x4x2 has two polarisations.",
)
PORT_POSITIONS = Option(
    "--port-positions",
    "port_positions_m",
    "M,M|FILE|ROWSxCOLUMNS",
    "Where the transmit ports stand, which widens the array.",
)

# The radio
URI = Option(
    "--uri",
    "uri",
    "URI",
    "The radio's address: ip:HOST[:PORT] or usb:[BUS.ADDRESS.INTERFACE]. Default: ISACRANGE_URI, then the profile's.",
)
TX_GAIN = Option(
    "--tx-gain", "tx_gain_db", "DB", "The transmit gain, from -89.75 to 0.", -20.0, read=number("dB", -89.75, 0)
)
RX_GAIN = Option(
    "--rx-gain",
    "rx_gain_db",
    "DB|auto",
    "The receive gain. Default: the highest that does not clip.",
    read=or_auto(number("dB", -10, 73)),
)
MIN_LEAKAGE = Option(
    "--min-leakage",
    "min_leakage_db",
    "DB",
    "The weakest path, from port to port, to take for the leakage. A weaker one could be a wall's echo.",
    -55.0,  # a wall of 100 m² at 15 m gives this much between antennas of 12 dBi
    read=number("dB", -200, 0),
)
GAINS = (TX_GAIN, RX_GAIN, MIN_LEAKAGE)

# Simulation
TARGETS = Option(
    "--targets",
    "targets_m",
    "M,M",
    "The ranges of made-up targets, in metres.",
    read=lambda value, name: series(value, "m", name),
)
SNR = Option(
    "--snr",
    "snr_db",
    "DB",
    "Each target's signal-to-noise ratio on one subcarrier of one symbol.",
    10.0,
    read=lambda value, name: series(value, "dB", name),
)
RUNS = Option("--runs", "runs", "N", "Random frames for each row of the table.", 2000, read=integer(2, limits.RUNS))
LAMBDA = Option(
    "--lambda",
    "regularisation",
    "X|auto",
    "How gently roi-mmf suppresses sidelobes; more means less noise.",
    0.1,
    read=or_auto(number("", 1e-9, 1e9)),
)
IN_PROFILES = (ROI, *WAVEFORM, SPACING, SAMPLE_RATE, POSITIONS, FRAMES, URI, *GAINS, TARGETS, SNR, RUNS, LAMBDA)

VELOCITIES = Option("--velocities", "velocities_mps", "M/S,M/S", "One for each target, positive when it moves away.")
ANGLES = Option("--angles", "angles_deg", "DEG,DEG", "One for each target, from straight ahead.")
ELEVATIONS = Option("--elevations", "elevations_deg", "DEG,DEG", "One for each target, above the horizontal.")
LEVELS = Option("--levels", "levels_db", "DB,DB", "Each target's level against --snr.")
LEAKAGE = Option(
    "--leakage-db", "leakage_db", "DB|off", "How far the direct signal between the antennas is above the targets."
)
FILTERS = Option("--filter", "filters", "NAMES", "Which filters, with commas between them. Default: all.")
ESTIMATORS = Option(
    "--method --estimator",
    "estimators",
    "NAMES",
    "Any of matrix-pencil, ml and bare-pencil, which is the matrix pencil without its polish.",
)
DETECT = _switch("--detect", "detect", "Measure the rates of detection and of false alarms, in place of the errors.")
PFAS = Option("--pfa", "pfa", "P,P", "The chances of a false target in a frame. Default: 0.001.")
FRAME_INTERVAL = Option("--frame-interval", "frame_interval_s", "S", "The time from one frame to the next.")
TIME_DOMAIN = _switch(
    "--time-domain", "time_domain", "Simulate the waveform itself, so that echoes past the cyclic prefix lose power."
)
PILOTS = _switch("--pilots", "pilots", "Record the profile's pilots alone, without the payload.")
LINK_SNR = Option(
    "--link-snr", "link_snr_db", "DB", "Add the bit error rate and the mutual information of a receiver at this SNR."
)
GRID = Option(
    "--tx",
    "tx",
    "GRID",
    "Send these symbols, from a .npy, .npz or .mat file, in place of a constellation's.",
    kind=Path,
)

# The link budget
TX_POWER = Option(
    "--tx-power-dbm", "tx_power_dbm", "DBM", "The mean power into the antenna.", -10.0, read=number("", -150, 100)
)
ANTENNA_GAIN = Option(
    "--antenna-gain-dbi", "antenna_gain_dbi", "DBI", "That of each of the two antennas.", 12.0, read=number("", -50, 80)
)
NOISE_FIGURE = Option(
    "--noise-figure-db",
    "noise_figure_db",
    "DB",
    "The receiver's, at the gain in use. It is least at the highest gain.",
    4.0,
    read=number("dB", 0, 100),
)
RCS = Option(
    "--rcs",
    "rcs_m2",
    "M2",
    "The target's cross-section: about 1 for a person, 10 for a car.",
    1.0,
    read=number("", 1e-9, 1e9),
)
ISOLATION = Option(
    "--isolation-db",
    "isolation_db",
    "DB",
    "How far the leakage is under what is sent.",
    40.0,
    read=number("dB", 0, 300),
)
ADC_BITS = Option("--adc-bits", "adc_bits", "N", "The receiver's converter's.", 12, read=integer(2, 32))
TX_EVM = Option(
    "--tx-evm-db",
    "tx_evm_db",
    "DB",
    "The transmitter's own error against its signal. The default is the AD9361's.",
    -40.0,
    read=number("dB", -300, 0),
)
BUDGET = (TX_POWER, ANTENNA_GAIN, NOISE_FIGURE, RCS, ISOLATION, ADC_BITS, TX_EVM)

# Capture
EMULATE = _switch("--emulate", "emulate", "Use a software radio in place of a real one.")
SCENE = Option(
    "--scene", "scene", "NAME|FILE", "What the software radio sees: a name from `isacrange profiles`, or a TOML file."
)
OUT_OF_SPEC = _switch(
    "--allow-out-of-spec", "allow_out_of_spec", "Allow a carrier or a bandwidth outside the AD9363's rating."
)
PAYLOAD = Option(
    "--payload", "payload", "FILE", "Send this file in packets, or stdin for -. Default: random data.", kind=Path
)
RECEIVED = Option(
    "--received", "received", "FILE", "Write the --payload, or with --listen another radio's, as it arrived.", kind=Path
)
FRESH_PAYLOAD = _switch("--fresh-payload", "fresh_payload", "Send other data in each frame. Default: repeat one frame.")
KEEP_RAW = _switch("--keep-raw", "keep_raw", "Store the raw IQ samples too, for `isacrange demodulate`.")
CONNECTION = (URI, EMULATE, SCENE, OUT_OF_SPEC)
DURATION = Option(
    "--duration",
    "duration_s",
    "S",
    "Record for this long, such as 10s, in place of a number of frames.",
    read=number("s", 1e-3, 1e7),
)
SPAN = Option(
    "--span",
    "span_hz",
    "LOW:HIGH",
    "Step the carrier across this band, such as 2402MHz:2480MHz, for finer ranges. --frames then counts on each hop.",
)
SENDING = (PAYLOAD, FRESH_PAYLOAD, SEED, KEEP_RAW, DURATION, SPAN)
LISTEN = _switch("--listen", "listen", "Record another radio's frames, and send nothing. Give its profile and seed.")
DECIDE = _switch("--decode", "decode", "With --listen: decide the payload, in place of being told its seed.")
LISTENING = (LISTEN, DECIDE)
SECONDS = replace(DURATION, flags="--seconds", key="seconds", help="Stop after this long. Default: at Ctrl-C.")
WAKE = _switch("--wake", "wake", "Leave the transmit oscillator on afterwards, as other programs expect it.")
REPORT = Option("--report", "report", "FILE", "Also write a text file to attach to a bug report.", kind=Path)
EMULATED = (TARGETS, VELOCITIES, ANGLES, LEAKAGE)
NOTE = Option("--note", "note", "TEXT", "What this run was. It is stored in the file.")
TAGS = Option(
    "--tag", "tags", "KEY=VALUE", "Stored too, and a column for --with. Give as many as you like.", kind=list[str]
)
LIVE = _switch("--live", "live", "Show the echoes while recording.")
WINDOW = _switch("--window", "window", "As --live, but in a window of its own.")
DRY_RUN = _switch("--dry-run", "dry_run", "Say what would happen, and open no radio.")
ADVANCE = Option("--advance", "advance_s", "S", "How early each symbol's FFT window starts, such as 0.8us.")
PORT = Option("--port", "port", "PORT", "The TCP port to listen on; 0 picks a free one.", 30431, int, integer(0, 65535))
SECOND_PORT = PORT.saying(
    "Also serve a second radio in the same scene, with a crystal of its own.",
    flags="--second-port",
    key="second_port",
    default=None,
)

# Calibration
REFLECTOR = Option(
    "--reflector", "reflector_m", "M", "The true range of a strong reflector, which corrects all ranges."
)
CABLE = Option("--cable", "cable_m", "M", "The length of the cable from TX to RX, which corrects all ranges.")
CABLE_SPEED = Option(
    "--velocity-factor", "velocity_factor", "X", "The speed in the cable over that of light.", 0.66, float
)
ANGLE = Option(
    "--angle",
    "angle_deg",
    "DEG",
    "With --positions: the reflector's angle or, in a Wi-Fi log, the sender's. Default: 0.",
    read=number("°", -80, 80),
)
REFERENCE = (REFLECTOR, ANGLE, CABLE, CABLE_SPEED)
CALIBRATION = Option(
    "--calibration",
    "calibration",
    "FILE",
    "Remove the radio's own ripple, range offset and phases between receivers, as `isacrange calibrate` measured them.",
    kind=Path,
)
BACKGROUND = Option("--background", "background", "FILE", "Subtract this recording of the empty scene.", kind=Path)
CORRECTIONS = (CALIBRATION, BACKGROUND)

# Filtering
FILTER = Option(
    "--filter",
    "method",
    "NAME",
    "mf (matched), rf (reciprocal), wiener, roi-mmf (the paper's mismatched filter) or roi-ls (least squares).",
    "roi-mmf",
    also="--method",
)
KNOWN_SNR = Option(
    "--snr", "snr_db", "DB", "The signal-to-noise ratio, for wiener and --lambda auto. Default: measured."
)
BLOCK = Option("--block", "block", "N", "How many symbols to add up at a time. Fewer suit faster targets.", kind=int)
KEEP_FLAGGED = _switch("--keep-flagged", "keep_flagged", "Use frames that clipped or lost samples too.")

# Estimating and tracking
COUNT = Option("--count", "count", "K", "Report the K strongest targets. Default: as many as there are.", kind=int)
ESTIMATOR = Option(
    "--method",
    "method",
    "NAME",
    "ml, which is maximum likelihood; or the paper's matrix-pencil, which reads the filter's response.",
    "ml",
)
PENCILS_FILTER = Option(
    "--filter", "filter", "NAME", "With matrix-pencil: the filter for a recording. Default: roi-ls."
)
PFA = Option("--pfa", "pfa", "P", "The chance that noise puts a false target into a result.", 1e-3, float)
PER_FRAME = _switch("--per-frame", "per_frame", "Give one result for each frame. Default: one for all together.")
REMOVE_STATIC = _switch("--remove-static", "remove_static", "Leave out whatever stands still.")
MAX_SPEED = Option(
    "--max-speed",
    "max_speed_mps",
    "M/S",
    "Rules out faster targets where the symbols' times cannot. Default: 50, and 3 for a Wi-Fi log.",
)
INSTRUMENT = Option(
    "--instrument",
    "instrument",
    "NAME",
    "What the data come from: unknown, measured, radio, analyser, wifi-samples or wifi-card. Default: as `info` says.",
)
PATIENCE = Option("--patience", "patience", "N", "How many frames in a row a track may be missed.", 5, int)
RATES = Option(
    "--rates", "rates_hz", "LOW:HIGH", "The rates to look for, in Hz. Default: from 0.08, as far as the frames allow."
)

# Scoring
TRUTH = Option(
    "--truth",
    "truth",
    "FILE",
    "A table with range_m, and any of time_s, velocity_mps, angle_deg and elevation_deg. Default: the file's own.",
    kind=Path,
)
GATE = Option(
    "--gate",
    "gate",
    "M[,M/S[,DEG]]",
    "How far a report may lie from its target. Default: one bin of range, or 7.5 m where that is unknown.",
)
TRACK = _switch("--track", "track", "Score a recording's tracks, in place of its estimates.")

# Pictures
KIND = Option(
    "--kind",
    "kind",
    "LIST",
    "Any of profile, doppler, waterfall, spectrogram, tracks, angle, map, constellation and displacement. "
    "Default: what suits.",
)
FRAME = Option(
    "--frame", "frame", "N", "Which frame to draw. Default: all for a profile, and else the first.", kind=int
)
WINDOW_LENGTH = Option(
    "--window-length",
    "window_s",
    "S",
    "How long a spectrogram's window is, such as 2ms for a rotor.",
    read=number("s", 1e-9, 1e4),
    also="--window",
)
SIZE = Option("--size", "size_in", "WxH", "The width and height in inches, such as 3.5x2.5.", read=size)
DPI = Option("--dpi", "dpi", "N", "Pixels to an inch. Default: 150.", kind=int, read=integer(20, 2400))
TITLE = Option("--title", "title", "TEXT", "The picture's title.")
X_LIMITS = Option("--xlim", "x_limits", "LOW:HIGH", "The ends of the horizontal axis.", read=ends)
Y_LIMITS = Option("--ylim", "y_limits", "LOW:HIGH", "The ends of the vertical axis, such as -80:0.", read=ends)
LABELS = Option(
    "--labels",
    "labels",
    "TEXT,TEXT",
    "The legend's entries, in order. Part them with semicolons if they hold commas.",
    read=lambda value, _: tuple(map(str, items(value))),
)
FONT_SIZE = Option(
    "--font-size",
    "font_size",
    "PT",
    "In points. Default: 9.5, and 8 up to a width of 7.2 inches.",
    read=number("", 3, 72),
)
LOOK = (SIZE, DPI, TITLE, X_LIMITS, Y_LIMITS, LABELS, FONT_SIZE)
PICTURE_FORMAT = Option("--format", "picture_format", "png|svg|pdf", "The figures' file format.", "png")

# Importing
PARAMETER = Option(
    "--trace --parameter", "parameter", "NAME", "Sweeps: which trace. Default: the only one, or Touchstone's S21."
)
COLUMNS = Option("--columns", "columns", "LIST", "Tables: what each column holds, such as freq_hz,real,imag.")
BAND = Option("--band", "band_hz", "LOW:HIGH", "Sweeps: keep only this band, such as 1GHz:2GHz.")
TX = Option("--tx", "tx", "FILE", "What was transmitted: symbols or, for IQ, a waveform.", kind=Path)
TX_NAME = Option("--tx-name", "tx_name", "NAME", "Arrays: the variable with the transmitted symbols.")
RX_NAME = Option("--rx-name", "rx_name", "NAME", "Arrays: the variable with the received symbols.")
AXES = Option("--axes", "axes", "LIST", "Arrays: what each axis is, such as subcarriers,symbols,antennas,frames.")
ORDER = Option("--order", "order", "ascending|fft", "Arrays: fft if the subcarrier at 0 Hz comes first.")
SAMPLE_TYPE = Option("--sample-type", "sample_type", "TYPE", "Raw IQ: ci16_le, cf32_le, cu8 and so on.")
FULL_SCALE = Option(
    "--full-scale",
    "full_scale",
    "N",
    "The value at which the other radio clips, such as 2048 for a bladeRF. Default: the sample type's.",
    read=number("", 1e-9, 2**32),
)
SHARED_CLOCK = _switch(
    "--shared-clock", "shared_clock", "IQ: one radio both sent and received, so there is no frequency offset to remove."
)
DOMAIN = Option("--domain", "domain", "time|frequency", "Arrays: whether they hold time samples or subcarriers.")
ANTENNA = Option(
    "--channel --antenna",
    "antenna",
    "N",
    "Keep only this receive antenna or channel, counting from 0.",
    kind=int,
    read=integer(0, 9999),
)
STREAM = Option(
    "--stream",
    "stream",
    "N",
    "Wi-Fi logs and grids: keep only this stream or port, from 0.",
    kind=int,
    read=integer(0, 99),
)
SOURCE = Option("--source", "source", "MAC|all", "Wi-Fi logs: keep only the packets from this address, or from all.")
SEGMENT = Option("--segment", "segment", "N", "IQ: keep only this segment, from 0.", kind=int, read=integer(0, 10**9))
SENT_AT = Option(
    "--sent-at",
    "sent_at_sample",
    "N[,N]",
    "IQ: the sample, from 0, at which each frame was sent, or the first of an unbroken run. Ranges then count from it.",
)
CONJUGATE = _switch("--conjugate", "conjugate", "Wi-Fi logs and arrays: the file holds the conjugates of the channel.")
NO_CONJUGATE = _switch("--no-conjugate", "no_conjugate", "Wi-Fi logs: it does not, and its direct path is weak.")
DECODE = _switch("--decode", "decode", "IQ: decide the payload from what was received, in place of being told it.")
CPI = Option(
    "--cpi",
    "cpi_s",
    "S",
    "Wi-Fi logs or samples, and 5G grids: make frames of this length, such as 0.1s, which show speeds.",
    read=number("s", 1e-4, 100),
)
NUMEROLOGY = Option(
    "--numerology",
    "numerology",
    "µ",
    "Arrays: a 5G resource grid that starts with a subframe, at 15·2^µ kHz.",
    kind=int,
    read=integer(0, 6),
)
PREFIX = Option(
    "--prefix",
    "symbol_prefix_s",
    "S",
    "Arrays: evenly spaced symbols all have this cyclic prefix, as in Sionna. It may be 0, or nr for 5G's.",
    read=number("s", 0, 1),
)
UNDO_ROTATION = _switch(
    "--undo-rotation",
    "undo_rotation",
    "5G grids: rx still has the transmitter's rotation of each symbol, by -2π·carrier·time. Default: as it shows.",
)
NO_ROTATION = _switch("--no-rotation", "no_rotation", "5G grids: rx has no such rotation.")
ROTATION = (UNDO_ROTATION, NO_ROTATION)
IMPORTING = (
    *(PARAMETER, COLUMNS, BAND, TX, TX_NAME, RX_NAME, AXES, ORDER, DOMAIN, ANTENNA, STREAM, SOURCE),
    *(
        SAMPLE_TYPE,
        SEGMENT,
        SHARED_CLOCK,
        SENT_AT,
        DECODE,
        PLACES,
        PANEL,
        PORT_POSITIONS,
        CPI,
        NUMEROLOGY,
        PREFIX,
        *ROTATION,
    ),
)
"""Each applies to some formats only."""
SYMBOL_DURATION = Option(
    "--symbol-duration", "symbol_duration_s", "S", "One symbol with its cyclic prefix, such as 14.4us. Speeds need it."
)
VELOCITY_FACTOR = CABLE_SPEED.saying(
    "The speed in a cable over that of light. Ranges then become cable lengths.", default=1.0
)
ONE_WAY = _switch("--one-way", "one_way", "For a link or a through cable: report the whole path, and not half of it.")
BISTATIC = _switch(
    "--bistatic", "bistatic", "The transmitter stood elsewhere, at an unknown place. Targets then get no x and y."
)
TRANSMITTER = Option(
    "--transmitter",
    "transmitter_m",
    "X,Y[,Z]",
    "Where the transmitter stood, in metres. x and y then follow from the ellipse.",
)
