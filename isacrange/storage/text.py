"""Text files as people save them, and users' text as it may safely be shown."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

from isacrange.core import limits
from isacrange.core.errors import IsacError
from isacrange.storage.paths import require_file

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
"""Our inputs carry numbers, ASCII keys, ° and µ, so Latin-1 serves for every legacy code page."""


def decoded(raw: bytes) -> "CharsetMatch":
    """Its `str` is the text. Rows of numbers are no prose, so no encoding is turned down for looking untidy."""
    from charset_normalizer import from_bytes

    return from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)[0]


def is_text(head: bytes) -> bool:
    """Whether the start of a file is lines of text, mostly in ASCII."""
    text = str(decoded(head[:4096]))
    plain = len(re.findall("[ -~\t\r\n]", text))
    return plain > 0.9 * len(text) and "\0" not in text and bool(re.search("[\r\n]", text))


def read_text(path: Path) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or a legacy code page."""
    require_file(path, limits.TEXT_BYTES)
    text = str(decoded(path.read_bytes()))
    if "\0" in text:
        raise IsacError(f"{path} is not a text file: check its format, or save it as UTF-8")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def printable(text: object) -> str:
    """One line with no control characters, so that a name cannot steer a terminal."""
    pattern = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(pattern, lambda found: ascii(found[0])[1:-1], str(text))


def spreadsheet_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if value.lstrip()[:1] in ("=", "+", "-", "@") else printable(value)
