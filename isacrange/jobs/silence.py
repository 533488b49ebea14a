"""The `silence` job."""

from isacrange.radio.libiio import choose_uri
from isacrange.radio.session import open_radio, stop_requests
from isacrange.settings.profile import CAPTURE_DEFAULT, resolve


def silence(uri: str | None, profile: str | None) -> str:
    """Open the radio and leave it again, which turns its transmitters off. Returns its address."""
    with stop_requests(), open_radio(choose_uri(uri, resolve(profile, CAPTURE_DEFAULT, {}).uri)) as radio:
        return radio.uri
