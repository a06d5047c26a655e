"""The one place where a user's file becomes bytes or text, and where output replaces a file."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from instruments.errors import InputError

StrPath = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " "}


def read_bytes(path: StrPath, max_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe or device reports no size, so the read is bounded too.
            data = b"" if size > max_bytes else stream.read((size or max_bytes) + 1)
    except FileNotFoundError:
        raise InputError("no such file. Check the path.", path) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", path) from error
    if max(size, len(data)) > max_bytes:
        raise InputError(
            f"is larger than the limit of {max_bytes / 1e6:g} MB. Split it, or check the path.",
            path,
        )
    return data


def read_text(path: StrPath, max_bytes: int) -> str:
    """The file's text with LF line ends, however it was saved."""
    return decode_text(read_bytes(path, max_bytes), path)


def decode_text(data: bytes, path: StrPath) -> str:
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"is damaged {encoding} text. Save it as UTF-8.", path) from error
        # Our formats are ASCII outside comments and the micro sign, so any code page reads alike.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    for old, new in _INVISIBLE.items():
        text = text.replace(old, new)
    text = text.rstrip("\x1a")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError("holds binary data. Save it as plain text.", path, line)
    return text


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block succeeds."""
    target = Path(path)
    partial = target.parent / f".{os.getpid()}.partial.{target.name}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror or error}). Choose another path or free space.",
            path,
        ) from error


def require_writable(path: StrPath) -> None:
    """Find out before an experiment, not after it, that its result has nowhere to go."""
    folder = next(parent for parent in Path(path).absolute().parents if parent.exists())
    if Path(path).is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError("cannot be written. Name a file in a folder that you may write to.", path)


def write_text(path: StrPath, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")
