"""Reading xlsx."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from typing import Any

import openpyxl
from openpyxl.utils.cell import range_boundaries
from openpyxl.utils.escape import unescape

from chalicelib.bulk.columns import Naming
from chalicelib.bulk.rows import Line, Note, Row, best_score, column_letters, table_rows
from chalicelib.errors import Invalid, TooLarge, WaypostError

MAX_UNPACKED_BYTES = 300 * 2**20
MAX_CELLS = 20_000_000

_MOST_RATIO = 100  # real sheets pack to between a fifth and a thirtieth
_SMALL_BYTES = 4 * 2**20
_MOST_PARTS = 5_000
_LAST_ROW = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_FORMAT_MARKS = re.compile(r'\[[^\]]*\]|[\\"]')
_DIGIT_PATTERN = re.compile(r"(?:[A-Z]{1,3}[ -]?)?0[0 -]*0")


def read_workbook(data: bytes, sheet_name: str | None, naming: Naming, note: Note) -> Iterator[Row]:
    with _damage_named():
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check(archive)
        sheet = _choose(_open(data, values=True).worksheets, sheet_name, naming, note)
        xml = archive.read(sheet._worksheet_path)
        formulas = _open(data, values=False)[sheet.title] if _FORMULA.search(xml) else None
        merged = [range_boundaries(found.decode()) for found in _MERGED.findall(xml)]
        del xml
        lines = list(_bounded(_filled_down(_lines(sheet, formulas), merged)))
    return table_rows(lines, naming, note, is_grid=True)


@contextmanager
def _damage_named() -> Iterator[None]:
    """Reports any error as damage. openpyxl has no error of its own, and raises whatever its parser meets."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except WaypostError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise WaypostError(f"The workbook is damaged ({cause}). Save it again as xlsx or CSV") from error


def _check(archive: zipfile.ZipFile) -> None:
    """Refuses a zip bomb or XML entities. Declared sizes can be trusted, as zipfile unpacks no more."""
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    is_bomb = size > _SMALL_BYTES and size > _MOST_RATIO * sum(part.compress_size for part in parts)
    is_bomb |= any(part.file_size > max(_SMALL_BYTES, _MOST_RATIO * part.compress_size) for part in parts)
    if size > MAX_UNPACKED_BYTES or is_bomb or len(parts) > _MOST_PARTS:
        raise TooLarge(
            f"The file unpacks to {size / 2**20:,.0f} MB in {len(parts):,} parts. The limits are "
            f"{MAX_UNPACKED_BYTES // 2**20} MB, {_MOST_RATIO} times its packed size and {_MOST_PARTS:,} parts"
        )
    for part in parts:
        with archive.open(part) as content:
            if part.filename.endswith((".xml", ".rels")) and b"<!DOCTYPE" in content.read(4096):
                raise WaypostError("The workbook declares XML entities, which no spreadsheet does")


def _open(data: bytes, *, values: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _choose(sheets: list[Any], wanted: str | None, naming: Naming, note: Note) -> Any:
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        raise Invalid("--sheet", f"there is no {wanted!r}; the workbook has {_titles(sheets)}")
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    scores = [best_score(_bounded(_lines(sheet, None)), naming) for sheet in shown]
    # One known word does not make a table of a page of notes.
    tables = [sheet for sheet, score in zip(shown, scores, strict=True) if score >= min(2, max(scores))]
    if len(tables) > 1 and max(scores):
        raise WaypostError(f"Several sheets hold a table: {_titles(tables)}. Choose one with --sheet")
    if others := [sheet for sheet in sheets if sheet is not tables[0]]:
        note(f"Read the sheet {tables[0].title!r}, and not {_titles(others)}")
    return tables[0]


def _titles(sheets: list[Any]) -> str:
    return ", ".join(repr(sheet.title) for sheet in sheets[:20])


def _lines(sheet: Any, formulas: Any) -> Iterator[Line]:
    for each in filter(None, (sheet, formulas)):
        each.reset_dimensions()  # the size that a sheet declares is often wrong
    written = formulas.iter_rows() if formulas else None
    count = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells)
        if number > _LAST_ROW or count > MAX_CELLS:
            raise TooLarge(f"The sheet is over the limit of {_LAST_ROW:,} rows or {MAX_CELLS:,} cells")
        sources = next(written) if written else cells
        found = {n: cell for n, cell in enumerate(cells) if cell.value is not None}
        faults = [(n, f"shows the error {cell.value}") for n, cell in found.items() if cell.data_type == "e"]
        faults += [
            (n, "has a formula with no saved result. Open the file in a spreadsheet, and save it")
            for n, source in enumerate(sources if written else ())
            if source.data_type == "f" and n not in found and cells[n].data_type != "str"
        ]
        if found or faults:
            texts = [_text(found[n]) if n in found else "" for n in range(max(found, default=-1) + 1)]
            fault = f"cell {column_letters(faults[0][0])}{number} {faults[0][1]}" if faults else None
            yield Line(number, texts, fault)


def _bounded(lines: Iterator[Line]) -> Iterator[Line]:
    """The lines, up to a total size. Shared and merged cells let a small file repeat a long text."""
    size = 0
    for line in lines:
        size += sum(len(cell) + 8 for cell in line.cells)
        if size > MAX_UNPACKED_BYTES:
            raise TooLarge(f"The sheet's cells hold more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB")
        yield line


def _filled_down(lines: Iterator[Line], merged: list[Any]) -> Iterator[Line]:
    """The lines, with a cell that is merged over several rows repeated in each of them."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for left, top, _, bottom in merged:
        starts.setdefault(top, []).append((left - 1, bottom))
    running: dict[int, tuple[int, str]] = {}
    for line in lines:
        running = {column: held for column, held in running.items() if held[0] >= line.number}
        cells = [*line.cells, *[""] * (max(running, default=-1) + 1 - len(line.cells))]
        for column, (_, text) in running.items():
            cells[column] = cells[column] or text
        for column, bottom in starts.get(line.number, ()):
            if column < len(cells):
                running[column] = (bottom, cells[column])
        yield Line(line.number, cells, line.fault)


def _text(cell: Any) -> str:
    match value := cell.value:
        case bool():
            return str(value).upper()
        case int() | float() if value == int(value) and abs(value) < 1e20:
            return _whole_number(int(value), cell.number_format)
        case float():
            # A sum carries noise in its last bit, which a spreadsheet does not show.
            short = repr(float(f"{value:.15g}"))
            return short if len(short) < 12 else repr(value)
        case datetime() if value.time() == time():
            return value.date().isoformat()
        case date() | time():
            return value.isoformat()
    return unescape(str(value))


def _whole_number(value: int, number_format: str) -> str:
    """The number as shown, with the leading zeros of a format such as 00000 or 00000-0000."""
    sections = number_format.split(";")
    if limit := re.match(r"\[<=(\d+)\]", number_format):
        sections = sections[value > int(limit[1]) :] or sections
    pattern = _FORMAT_MARKS.sub("", sections[0])
    digits = str(value).zfill(pattern.count("0"))
    if value < 0 or not _DIGIT_PATTERN.fullmatch(pattern) or len(digits) > pattern.count("0"):
        return str(value)
    return pattern.replace("0", "{}").format(*digits)
