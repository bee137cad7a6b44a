"""Text files as editors save them: any common encoding, any line ending."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from pyqmc_mpi.errors import InputError
from pyqmc_mpi.formats.limits import MAX_FILE_BYTES

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000\f]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


class TextFile(NamedTuple):
    """`guessed` is set where the bytes were not Unicode, so that accents may be wrong."""

    text: str
    guessed: bool


def read_text(path: Path) -> TextFile:
    """The file's text, with plain spaces and with \\n at the ends of lines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 1024**2} MiB.")
    text, guessed = _decode(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    text = _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text))
    return TextFile(re.sub(r"\r\r\n|\r\n?", "\n", text), guessed)


def _decode(data: bytes) -> TextFile:
    try:
        return TextFile(data.decode(encoding_of(data)), guessed=False)
    except UnicodeDecodeError:
        # Byte by byte, as a file edited on two systems can be part UTF-8 and part not.
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
        return TextFile(text, guessed=True)


def encoding_of(data: bytes) -> str:
    """The codec that the first bytes of a text file call for."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero half of its first, ASCII, character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")
