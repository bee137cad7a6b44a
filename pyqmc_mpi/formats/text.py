"""Text files as editors save them: any form of Unicode, any line ending."""

import json
import re
from pathlib import Path

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_FILE_BYTES

UNDECODED = "\N{REPLACEMENT CHARACTER}"
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000\f]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def decode(data: bytes) -> str:
    """With plain spaces, \\n at the ends of lines, and UNDECODED for what is not Unicode."""
    text = data.decode(json.detect_encoding(data), errors="replace")
    text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def read_text(path: Path, most_bytes: int = MAX_FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}.") from None
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes // 1024**2} MiB.")
    text = decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return text
