"""Reading CSV, whatever separates its cells."""

import csv
import io
import re
from collections.abc import Iterator

from chalicelib.bulk.columns import Naming
from chalicelib.bulk.rows import Line, Note, Row, best_score, table_rows
from chalicelib.errors import WaypostError

_SEPARATORS = ",;\t|"
_DECLARATION = re.compile(r'"?sep=([^\r\n"])"?[,;\t| ]*(?:\r\n|\r|\n)', re.IGNORECASE)
_SAMPLE_CHARS = 200_000
# An open quote may be followed to the end of the file, so their number must be bounded for time to be linear.
_MOST_OPEN_QUOTES = 50


def read_delimited(text: str, naming: Naming, note: Note) -> Iterator[Row]:
    csv.field_size_limit(2**31 - 1)
    text = text.rstrip("\x1a")  # DOS's mark for the end of a file
    if declared := _DECLARATION.match(text):
        # Excel hides this line, so it has no row number.
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda each: best_score(_sample(text, each), naming))
    return table_rows(_lines(text, separator), naming, note, is_grid=False)


def _sample(text: str, separator: str) -> Iterator[Line]:
    """The first lines, each parsed alone so that a stray quote in a title hides nothing."""
    for line in io.StringIO(text[:_SAMPLE_CHARS], newline=""):
        yield Line(0, _leniently(line, separator))


def _leniently(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "), [])


def _lines(text: str, separator: str) -> Iterator[Line]:
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=separator, skipinitialspace=separator != " ", strict=True)
    number = open_quotes = 0
    while (start := source.tell()) < len(text):
        number += 1
        try:
            line = Line(number, next(reader))
        except csv.Error:
            source.seek(start)
            first = source.readline()
            line = Line(number, _leniently(first, separator))
            if any(cell.endswith(("\r", "\n")) for cell in line.cells) or first.count('"') % 2:
                line = Line(number, line.cells, "has a quotation mark that is not closed")
                open_quotes += 1
        if open_quotes > _MOST_OPEN_QUOTES:
            raise WaypostError(f"Row {number} and many before it have a quotation mark that is not closed")
        yield line
