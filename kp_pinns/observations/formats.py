"""From a file's bytes to rows of cells: encodings, delimited text and xlsx workbooks."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, TypeAlias

from kp_pinns.observations.serials import Unreadable, read_serial, shown_as

# A row's number, counted from 1 as an editor or a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, Sequence[object]]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
}
_SAVE_AS = "Save it as CSV or xlsx, or load it yourself and pass a DataFrame."
# A word, with the unit in brackets that may follow it; or a quoted phrase.
_WORD = re.compile(r'"[^"]*"|\S+(?:\s[\[(][^\[\]()]*[\])])?')
# What openpyxl lets through from a damaged archive or its XML.
_DAMAGE = (zipfile.BadZipFile, zlib.error, SyntaxError, LookupError, OSError, TypeError, ValueError)


def decode(content: bytes, origin: str, encoding: str | None) -> tuple[str, bool]:
    """Return the text of a file, and whether its encoding was a guess."""
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature) and b"\0" in content[:4096]:
            raise ValueError(f"{origin} is {kind}. {_SAVE_AS}")
    encoding = encoding or _marked_encoding(content)
    try:
        text, guessed = content.decode(encoding or "utf-8"), False
    except LookupError:
        raise ValueError(f"{encoding!r} is not the name of a text encoding.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{origin} is not valid {encoding} at byte {error.start}. It may be cut short; "
                "if not, name its encoding with DataFile(path, encoding=...)."
            ) from None
        # Code pages agree on digits and Latin letters, so a wrong guess changes no number.
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(f"{origin} is not a text file or an xlsx workbook. {_SAVE_AS}")
    return text, guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def split_lines(text: str) -> list[str]:
    """Split at any system's line ending, but not at the other breaks that `splitlines` knows."""
    return io.StringIO(text, newline=None).readlines()


def text_rows(lines: Sequence[str], delimiter: str, origin: str, first: int) -> Iterator[Row]:
    """Yield the rows of `lines`, numbered from `first`. A space stands for any white space."""
    if delimiter == " ":
        for number, line in enumerate(lines, first):
            # numpy.savetxt writes its header as a comment.
            yield number, _WORD.findall(line.lstrip("#% ") if number == first else line)
        return
    # Strict, or a quotation mark left open would swallow the rows below it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"{origin}, row {number} cannot be split into cells ({error}). "
            "Check its quotation marks."
        ) from None


@contextmanager
def sheets(
    content: bytes, origin: str, max_bytes: int
) -> Iterator[dict[str, Callable[[], Iterator[Row]]]]:
    """Yield, under each sheet's name, a function that iterates over its rows."""
    import openpyxl  # Slow to import, and most observations are not workbooks.

    with _reporting_damage(origin), zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > max_bytes:
        raise ValueError(
            f"{origin} unpacks to {size:,} bytes, and the limit is {max_bytes:,}. "
            "Save the sheet as CSV."
        )
    with ExitStack() as stack, warnings.catch_warnings():
        # Its warnings are about styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        with _reporting_damage(origin):
            values = stack.enter_context(closing(load(io.BytesIO(content), data_only=True)))
            formulas = stack.enter_context(closing(load(io.BytesIO(content))))
        # openpyxl has no option to leave serial numbers alone, but converts only these styles.
        values._date_formats = formulas._date_formats = set()
        if not values.worksheets:
            raise ValueError(f"{origin} has no sheet of cells.")
        yield {
            sheet.title: partial(_sheet_rows, sheet, formulas[sheet.title], origin)
            for sheet in values.worksheets
        }


def _sheet_rows(values: Any, formulas: Any, origin: str) -> Iterator[Row]:
    # Some programs declare a smaller sheet than they write.
    values.reset_dimensions()
    formulas.reset_dimensions()
    with _reporting_damage(origin):
        rows = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        for number, (results, sources) in enumerate(rows, 1):
            cells = zip(results, sources, strict=True)
            yield number, [_value(result, source, values.parent.epoch) for result, source in cells]


def _value(result: Any, source: Any, epoch: datetime.datetime) -> object:
    if result.data_type != "n":
        return result.value
    if result.value is not None:
        return read_serial(result.value, shown_as(result.number_format), epoch)
    return Unreadable("a formula saved without its result") if source.data_type == "f" else None


@contextmanager
def _reporting_damage(origin: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(
            f"{origin} is damaged, or is an archive but not an xlsx workbook ({error}). {_SAVE_AS}"
        ) from None
