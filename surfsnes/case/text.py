"""Text files, however an editor or a spreadsheet encoded them."""

import codecs
import contextlib
from pathlib import Path

from surfsnes.errors import CaseError, OutputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text with plain line ends. An unreadable file raises ValueError."""
    return decoded(read_bytes(path), path)


def read_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot read {path}: it is not a file")
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def decoded(data: bytes, path: Path) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a spreadsheet or an archive; save it as text")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # Without a mark, UTF-16 shows itself by a zero in every other byte.
    if data.count(0) > len(data) // 4:
        return ["utf-16-le" if data[1::2].count(0) > data[0::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252", "latin-1"]


def write_unless_different(files: dict[Path, bytes]) -> list[Path]:
    """Files for the user to edit. If one exists with another content, none is written."""
    written: list[Path] = []
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() not in (content, b""):
                raise CaseError(f"{path}: exists with another content, and is not replaced")
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not (path.exists() and path.stat().st_size):
                written.append(path)
                path.write_bytes(content)
    except OSError as error:
        for own in written:  # Or half a file would block the next try.
            with contextlib.suppress(OSError):
                own.unlink()
        raise OutputError(f"cannot write {error.filename or path}: {error.strerror}") from None
    return list(files)
