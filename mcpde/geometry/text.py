"""Text files as people save them: in any encoding, with any line ending."""

import codecs
import re
from pathlib import Path
from typing import IO

from mcpde.errors import InputError

MAX_BYTES = 500_000_000
MARKS = (  # UTF-32 first, as its mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or a workbook; unpack it, or export the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document; export it as CSV or plain text",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"%PDF-": "a PDF document; export the drawing as SVG or DXF",
    b"version https://git-lfs": "a Git LFS pointer; get the file itself with `git lfs pull`",
    b"{\\rtf": "in rich text format; save it as plain text",
}
STRAY = re.compile("[\udc80-\udcff]")  # how Python shows a byte that is not UTF-8
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """The text of a file, with \\n for line ends. If the encoding had to be guessed, `notes` hears of it."""
    data = read_bytes(path)
    try:
        return decode(data, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise _too_large()
        with path.open("rb") as stream:
            return read_limited(stream)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; {_similar(path) or 'check the name'}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}); check the name and the permissions") from None


def read_limited(stream: IO[bytes]) -> bytes:
    """For pipes and archives too, whose size is not known beforehand."""
    blocks, size = [], 0
    while block := stream.read(1 << 22):
        blocks.append(block)
        if (size := size + len(block)) > MAX_BYTES:
            raise _too_large()
    return b"".join(blocks)


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with another suffix, in either case."""
    return next((other for s in (suffix, suffix.upper()) if (other := path.with_suffix(s)).is_file()), None)


def decode(data: bytes, notes: list[str] | None = None, declared: str | None = None) -> str:
    """`declared` is what the file says of itself. Editors leave that unchanged, so what the bytes show comes first."""
    for start, what in NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"this file is {what}")
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None) or _wide_encoding(data[:4096])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"the {encoding.upper()} text is damaged at byte {error.start}; save it again") from None
        text = _legacy(data, notes, declared)
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is not a text file: it holds zero bytes; save it as plain text")
    return re.sub(r"\r\r?\n?", _line_ends, text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")


def _line_ends(match: re.Match[str]) -> str:
    """CR CR LF is one line end, which Windows translated twice."""
    return "\n\n" if match[0] == "\r\r" else "\n"


def _wide_encoding(head: bytes) -> str | None:
    """Without a mark, UTF-16 shows in the zero halves of its ASCII characters."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes, notes: list[str] | None, declared: str | None) -> str:
    if declared:
        try:
            return data.decode(declared)
        except (LookupError, ValueError):
            pass
    mixed = data.decode(errors="surrogateescape")
    if len(re.findall("[^\x00-\x7f]", mixed)) >= 2 * len(STRAY.findall(mixed)):
        if notes is not None:
            notes.append("the file is UTF-8 with stray bytes, which were read as cp1252")
        return STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), mixed)
    encoding = "cp1252"
    # Lone accents are too little for statistics, and mostly Western. Whole words of high bytes are another script.
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", data):
        from charset_normalizer import from_bytes

        sample = b"\n".join([line[:1000] for line in data.splitlines() if not line.isascii()][:200])
        if best := from_bytes(sample, cp_isolation=CODE_PAGES).best():
            encoding = best.encoding
    if notes is not None:
        notes.append(f"the file is not UTF-8 and was read as {encoding}; if names look wrong, save it as UTF-8")
    return data.decode(encoding, errors="replace")


def _too_large() -> InputError:
    return InputError(f"the file is larger than {MAX_BYTES // 10**6} MB; simplify or split it")


def _similar(path: Path) -> str | None:
    try:
        return next((f"did you mean {p.name!r}?" for p in path.parent.iterdir() if _alike(p, path)), None)
    except OSError:
        return None


def _alike(found: Path, wanted: Path) -> bool:
    """Differs in case, or by a second suffix that Windows hides."""
    return found.name != wanted.name and wanted.name.lower() in (found.name.lower(), found.stem.lower())
