"""A sheet of an .xlsx file, as the tab-separated text that it would be saved as."""

import datetime
import io
import warnings

from surfsnes.case.series.numbers import UNCALCULATED
from surfsnes.errors import suggestion


def sheet_text(data: bytes, sheet: str | None) -> str:
    with warnings.catch_warnings(action="ignore"):
        rows = _rows(data, sheet, has_values=True)
        if any(None in row for row in rows):
            for row, written in zip(rows, _rows(data, sheet, has_values=False), strict=False):
                for place, cell in enumerate(written):
                    row[place] = UNCALCULATED if row[place] is None and cell else row[place]
    return "\n".join("\t".join(map(_text, row)) for row in rows)


def _rows(data: bytes, sheet: str | None, *, has_values: bool) -> list[list[object]]:
    """The cells' stored values, or else their formulas."""
    import openpyxl  # Slow to import, and seldom needed.

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=has_values)
        names = [page.title for page in book.worksheets]
        if sheet is None or sheet in names:
            page = book[sheet or names[0]]
            page.reset_dimensions()  # Some programs state a wrong size, which would cut it.
            # A formula whose stored value is an empty text is an empty cell.
            return [
                ["" if c.value is None and c.data_type == "str" else c.value for c in row]
                for row in page.iter_rows()
            ]
    except Exception:  # A damaged archive fails in many ways.
        raise ValueError(
            "is an archive, or a spreadsheet other than .xlsx; save it as .xlsx or CSV"
        ) from None
    raise ValueError(f"has no sheet '{sheet}'{suggestion(sheet, names)}")


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        # A spreadsheet keeps a time as a fraction of a day, and a date as its midnight.
        rounded = (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
