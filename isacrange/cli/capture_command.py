import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

from isacrange.cli import options as o
from isacrange.cli.output import print_facts, print_path, progress_bar


def command(
    roi: o.Roi = None,
    output: Annotated[
        Path | None, o.text("-o", "--output", metavar="FILE", help="Default: capture-DATE-TIME.h5.")
    ] = None,
    frames: o.Frames = None,
    uri: o.Uri = None,
    constellation: o.Constellation = None,
    carrier: o.Carrier = None,
    bandwidth: o.Bandwidth = None,
    subcarriers: o.Subcarriers = None,
    symbols: o.Symbols = None,
    tx_gain: o.TxGain = None,
    rx_gain: o.RxGain = None,
    payload: Annotated[
        Path | None, o.text("--payload", metavar="FILE", help="Send this file's bytes. Default: random.")
    ] = None,
    fresh: Annotated[bool, o.flag("--fresh-payload", "Send another payload in each frame.")] = False,
    seed: o.Seed = None,
    keep_raw: Annotated[bool, o.flag("--keep-raw", "Store the raw IQ too, for `isacrange demodulate`.")] = False,
    live: Annotated[bool, o.flag("--live", "Show the range profile and the targets while recording.")] = False,
    dry_run: Annotated[bool, o.flag("--dry-run", "Say what would happen, and open no radio.")] = False,
    out_of_spec: o.OutOfSpec = False,
    emulate: o.Emulate = False,
    scene: o.SceneName = None,
    targets: o.Targets = None,
    velocities: o.Velocities = None,
    leakage: o.Leakage = None,
    profile: o.ProfileName = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Transmit frames with an AD9363, and record them.

    Prints the file's name. Ctrl-C stops the transmitter and keeps every finished frame.

    \b
    Examples:
      isacrange capture --roi 50:250
      isacrange capture --emulate --scene lab --frames 10 --live -o rec.h5
    """
    import time
    from dataclasses import asdict

    from isacrange import notes
    from isacrange.emulator.scene import load_scene
    from isacrange.radio.plan import describe_plan, make_plan
    from isacrange.settings import profile as profiles
    from isacrange.stages import capturing
    from isacrange.waveform.numerology import prefix_warning

    flags = {
        "roi_m": roi,
        "frames": frames,
        "constellation": constellation,
        "carrier_hz": carrier,
        "bandwidth_hz": bandwidth,
    }
    flags |= {"subcarriers": subcarriers, "symbols": symbols, "tx_gain_db": tx_gain, "rx_gain_db": rx_gain}
    settings = profiles.resolve(profile, profiles.CAPTURE_DEFAULT, flags)
    options: dict[str, Any] = {"uri": uri, "emulate": emulate, "payload": payload, "seed": seed, "fresh_payload": fresh}
    options |= {"keep_raw": keep_raw, "allow_out_of_spec": out_of_spec}
    if emulate or scene or targets is not None or velocities or leakage:
        ranges = targets if targets is not None or scene else settings.targets_m
        options["scene"] = load_scene(scene, targets_m=ranges, velocities_mps=velocities, leakage_db=leakage, seed=seed)
    if dry_run:
        print_facts(describe_plan(make_plan(settings, **options)), as_json)
        notes.warn(prefix_warning(settings.roi_m[1], profiles.grid_of(settings)))
        return
    with ExitStack() as stack:
        if live:
            from isacrange.report.live import live_view

            options["observer"] = stack.enter_context(live_view(settings))
        else:
            advance = stack.enter_context(progress_bar("capture", settings.frames))
            options["observer"] = lambda index, tx, rx: advance(index + 1)
        report = capturing.capture(
            output or time.strftime("capture-%Y%m%d-%H%M%S.h5"), settings, force=force, **options
        )
    if as_json:
        print_facts(asdict(report), as_json)
        return
    print(
        f"{report.frames} {'emulated ' * report.emulated}frames; leakage {report.leakage_db:.1f} dB, receive gain "
        f"{report.radio['rx_gain_db']} dB; EVM {report.evm_percent:.2f} %, "
        f"{report.bit_errors:,} bit errors in {report.bits:,}",
        file=sys.stderr,
    )
    print_path(report.file)
