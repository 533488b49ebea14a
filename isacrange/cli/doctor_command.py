import typer

from isacrange.cli import options as o
from isacrange.cli.output import print_facts


def command(
    uri: o.Uri = None,
    carrier: o.Carrier = None,
    tx_gain: o.TxGain = None,
    rx_gain: o.RxGain = None,
    out_of_spec: o.OutOfSpec = False,
    emulate: o.Emulate = False,
    scene: o.SceneName = None,
    profile: o.ProfileName = None,
    as_json: o.Json = False,
) -> None:
    """Check the libraries, the radio and the leakage.

    Transmits for a moment, and exits with 1 if there is something to fix.

    \b
    Example:
      isacrange doctor --emulate
    """
    from dataclasses import asdict

    from isacrange.radio.doctor import examine
    from isacrange.radio.plan import make_plan
    from isacrange.settings.profile import CAPTURE_DEFAULT, resolve

    settings = resolve(profile, CAPTURE_DEFAULT, {"carrier_hz": carrier, "tx_gain_db": tx_gain, "rx_gain_db": rx_gain})
    findings = examine(make_plan(settings, uri=uri, emulate=emulate, scene=scene, allow_out_of_spec=out_of_spec))
    lines = {f"{'ok ' if finding.passed else 'FIX'} {finding.check}": finding.detail for finding in findings}
    print_facts({"checks": list(map(asdict, findings))} if as_json else lines, as_json)
    if not all(finding.passed for finding in findings):
        raise typer.Exit(1)
