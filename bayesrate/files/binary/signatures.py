"""What a file's first bytes say that it is."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from bayesrate.files.encoding import is_declared_text

HEAD_BYTES = 4096
"""What a file is judged by."""

_R = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23](?:\r?\n\d{6}){2}\r?\n")
"""The start of what `save` writes, or of what `saveRDS` does in each of its three forms."""
_SAS_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
SAS_TRANSPORT = b"HEADER RECORD*******LIB"

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Path], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
_DESCRIPTIONS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or a workbook with a password",
    rb"%PDF": "a PDF document",
    rb"\{\\rtf": "a Rich Text document",
    rb"ARROW1|FEA1\0": "an Arrow or Feather file",
    rb"\x89HDF|CDF[\1\2\5]": "an HDF5 or netCDF file, such as a saved fit",
    rb"\x80[\2-\5]": "a Python pickle",
    rb"\*\*COMPRESSED\*\*": "a SAS file from PROC CPORT",
    rb"<stata_dta>": "a Stata file",
    rb"Obj\x01": "an Avro file",
    rb"(?s).{8}DUCK.\0": "a DuckDB database",
}
"""The kinds that puremagic lacks or words less plainly, and those that may start as text does."""

_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")
_MOST_CONTROLS_IN_UTF8 = 12
_MOST_CONTROLS_IN_CODE_PAGE = 2
"""Text may hold a few kinds of stray control character. With more kinds, a file is binary."""
_LEAST_SIGNATURE_BYTES = 3
"""A shorter signature often matches by chance."""


def is_r(path: Path, head: bytes) -> bool:
    """Whether R saved the file, compressed or not. `head` is its start."""
    compression = compression_of(head)
    if compression is not None:
        _, open_packed = _COMPRESSIONS[compression]
        try:
            with open_packed(path) as stream:
                head = stream.read(HEAD_BYTES)
        except (OSError, EOFError, zlib.error, lzma.LZMAError):
            return path.suffix.lower() in (".rda", ".rdata", ".rds")
    return _R.match(head) is not None


def is_sas(head: bytes) -> bool:
    return head.startswith((_SAS_DATA_SET, SAS_TRANSPORT))


def compression_of(head: bytes) -> str | None:
    for name, (signature, _) in _COMPRESSIONS.items():
        if re.match(signature, head):
            return name
    return None


def describe(head: bytes, encoding: str | None) -> str | None:
    """What a file that starts so is, as in "a PDF document". None if it may be text in `encoding`."""
    for signature, description in _DESCRIPTIONS.items():
        if re.match(signature, head):
            return description
    controls = set(_CONTROL.findall(head))
    if not controls or is_declared_text(head, encoding):
        return None
    if not any(head):
        return "a file of nothing but zeros, as a failed copy leaves"
    kind = _known_kind(head)
    if kind is not None:
        return f"a binary file ({kind})"
    most_controls = _MOST_CONTROLS_IN_UTF8 if _is_utf8(head) else _MOST_CONTROLS_IN_CODE_PAGE
    return "a binary file of an unknown kind" if len(controls) > most_controls else None


def _known_kind(head: bytes) -> str | None:
    import puremagic

    try:
        matches = puremagic.magic_stream(io.BytesIO(head))
    except puremagic.PureError:
        return None
    for match in matches:
        signature = match.byte_match
        could_start_text = signature.isascii() and signature.decode().isprintable() and head.count(0) == 0
        is_telling = len(signature) >= _LEAST_SIGNATURE_BYTES and any(signature) and not could_start_text
        if match.offset >= 0 and is_telling:
            return str(match.name)
    return None


def _is_utf8(head: bytes) -> bool:
    """The last character may be cut short."""
    return "\ufffd" not in head.decode("utf-8", "replace")[:-1]
