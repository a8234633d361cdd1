"""Text and tables from users' files. Every reader comes through here."""

import codecs
import gzip
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from .compiled import Floats


def read_utf8(path: Path) -> bytes:
    """The file's text as UTF-8 with no byte-order mark, unpacked if it is gzipped."""
    try:
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return data.decode("utf-16").encode()
        if not data.isascii():
            data.decode()
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    return data.removeprefix(codecs.BOM_UTF8)


def read_table(path: Path, required: Sequence[str] = ()) -> "pl.DataFrame":
    """A CSV file as columns of text, under trimmed lower-case names."""
    import polars as pl

    try:
        table = pl.read_csv(read_utf8(path), infer_schema=False)
        table = table.rename({name: name.strip().lower() for name in table.columns})
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path}: not a CSV table: {str(error).splitlines()[0]}") from None
    for name in required:
        if name not in table.columns:
            raise InputError(f"{path}, line 1: no column `{name}`; found {', '.join(table.columns)}")
    return table


def numbers(path: Path, table: "pl.DataFrame", column: str, low: float, high: float) -> "Floats":
    """A column in which every row must hold a number from `low` to `high`."""
    import polars as pl

    values = table[column].str.strip_chars().cast(pl.Float64, strict=False)
    wrong = (~values.is_between(low, high)).fill_null(True).arg_true()
    if len(wrong):
        raise InputError(
            f"{path}, line {wrong[0] + 2}: `{column}` is {table[column][wrong[0]]!r}; "
            f"expected a number from {low:g} to {high:g}"
        )
    return values.to_numpy(writable=True)
