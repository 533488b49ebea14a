"""A motion's displacement against time, beside its spectrum."""

from isacrange.report.panels import Panel, Series


def panels(title: str, in_time: list[Series], in_rate: list[Series], *, in_mm: bool) -> list[Panel]:
    unit, reference = ("mm", "1 mm") if in_mm else ("amplitudes", "1")
    return [
        Panel(title, "time (s)", f"displacement ({unit})", in_time),
        Panel(f"{title}, spectrum", "rate (Hz)", f"amplitude (dB over {reference})", in_rate),
    ]
