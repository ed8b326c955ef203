"""Tables of text, as spreadsheets and photogrammetry programs save them."""

import csv
import math
import re
from pathlib import Path

from roofjax.errors import InputError, reason
from roofjax.io.text import read_text

_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"" else cell


def read_table(path: Path) -> list[tuple[int, list[str]]]:
    """Each row with its line number. Cells are parted by semicolons, tabs, commas or spaces, and may be quoted.

    Blank lines are left out. A line that begins with # loses that sign if it has the cells of a row, and else goes too.
    """
    text = read_text(path, legacy=True)
    lines = [(n, line) for n, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if line.strip(" \t,;\0\x1a")]
    lines = [(number, line.strip(" ")) for number, line in lines if not re.fullmatch(r"sep=.", line.strip())]
    body = [re.sub(r'"[^"]*"', "x", line) for _, line in lines if not line.startswith("#")][:20]
    # A decimal comma is told from a separator by there being more cells between spaces than a name would give.
    spaced = all(len(re.sub(r",\s+", ",", line).split()) >= 7 for line in body)
    delimiter = next((d for d in ";\t|" + "," * (not spaced) if all(line.count(d) >= 2 for line in body)), None)

    def cells(line: str) -> list[str]:
        if delimiter is None:
            return ["".join(groups) for groups in _WORD.findall(line)]
        return [_unquoted(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]

    try:
        rows = [(number, cells(line.lstrip("# ")), line.startswith("#")) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({reason(error)}). Save it as CSV.") from error
    first = next((index for index, (_, _, remark) in enumerate(rows) if not remark), 0)
    heading = first > 0 and len(rows[first - 1][1]) == len(rows[first][1]) and not all(map(_is_text, rows[first][1]))
    return [(n, row) for i, (n, row, remark) in enumerate(rows) if not remark or (heading and i == first - 1)]


def parse_number(cell: object) -> float:
    """A finite number, with a decimal point or comma; NaN if the cell holds none."""
    try:
        value = float(str(cell).replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in str(cell) else math.nan


def _is_text(cell: str) -> bool:
    return math.isnan(parse_number(cell))
