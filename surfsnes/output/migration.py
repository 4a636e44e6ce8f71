"""Going on with a result folder of an earlier format, whose tables lack their last columns."""

from collections.abc import Sequence

from surfsnes.output.folder import Folder


def widen(folder: Folder, name: str, columns: Sequence[str], added: int, length: int) -> int:
    """Give the rows in a table's first `length` bytes the last `added` columns, empty.

    Returns their new length. The checkpoint counts the old bytes until the next one is written, so
    a run that was killed before that has left a table that is wide already.
    """
    path = folder.path / name
    if not added or not path.is_file():
        return length
    header, *rows = path.read_text(encoding="utf-8", errors="replace").split("\n")[:-1] or [""]
    old, new, padding = ",".join(columns[:-added]), ",".join(columns), "," * added
    if header not in (old, new):
        return length
    kept, counted = [new], len(old.encode()) + 1
    for row in rows:
        if counted < length:
            kept.append(row if header == new else row + padding)
            counted += len(kept[-1]) + 1 - added
    text = "\n".join(kept) + "\n"
    if counted == length and header == old:
        folder.write(name, text)
    # If rows are missing, the length is one that the file cannot have.
    return len(text.encode()) if counted == length else path.stat().st_size + 1
