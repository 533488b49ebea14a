"""`isacrange doctor`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import typer

from isacrange.cli.common.flags import split_off, takes
from isacrange.cli.common.output import print_facts
from isacrange.settings import options as o


@takes(o.CARRIER, o.POSITIONS, *o.GAINS, *o.CONNECTION, o.PROFILE, o.WAKE, o.REPORT, o.JSON, o.FORCE)
def command(profile: str | None, wake: bool, report: Path | None, as_json: bool, force: bool, **given: Any) -> None:
    """Check the libraries, the band, the radio and the antennas.

    Listens first, and then transmits for a moment. Exits with 1 if there is something to fix.

    \b
    Example:
      isacrange doctor --emulate --report doctor.txt
    """
    from isacrange.jobs import doctor as job
    from isacrange.radio.options import RadioOptions
    from isacrange.radio.plan import make_plan
    from isacrange.settings.profile import CAPTURE_DEFAULT, resolve
    from isacrange.storage.paths import check_output

    settings = resolve(profile, CAPTURE_DEFAULT, split_off(given, o.CARRIER, o.POSITIONS, *o.GAINS))
    plan = make_plan(settings, RadioOptions(**given))
    if report:
        check_output(report, force)
    findings = job.examine(plan, wake=wake)
    print_facts({"checks": list(map(asdict, findings))} if as_json else job.as_lines(findings), as_json)
    if report:
        job.write_report(report, plan, findings, force=force)
    if not all(finding.passed for finding in findings):
        raise typer.Exit(1)
