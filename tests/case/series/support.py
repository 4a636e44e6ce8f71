import surfsnes
from tests.support import column, flux


def rain_of(folder, content, start_date, end, length="cm", **keys):
    """The series of a case in days that reads its inflow from a file with this content."""
    path = folder / "w.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    rain = {"file": str(path), "column": "rain", **keys}
    case = column(
        boundary={"top": {"on": "top", "water": flux(rain)}},
        units={"length": length, "time": "d"},
        time={"end": end, "start_date": start_date},
    )
    return surfsnes.load(case).boundary["top"].water.value
