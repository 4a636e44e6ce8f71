"""One VTU file that all ranks write at once, each its own stretches."""

import base64
import sys
from collections.abc import Sequence
from pathlib import Path

from surfsnes.arrays import Array
from surfsnes.errors import naming
from surfsnes.parallel import Comm, on_root, together

# VTK puts an array's length in bytes before it.
COUNT_BYTES = 8


def write_side_by_side(comm: Comm, path: Path, parts: Sequence[bytes | Array]) -> None:
    """Text is the same on all ranks. An array is this rank's share of one that becomes base64.

    That turns each three bytes into four. A rank writes the threes that begin in its share, so it
    needs the next two bytes from those after it.
    """
    arrays = [part for part in parts if not isinstance(part, bytes)]
    told = comm.allgather([(own.nbytes, own[:2].tobytes()[:2]) for own in arrays])
    of_arrays, position = zip(*told, strict=True), 0
    on_root(comm, lambda: path.write_bytes(b""))
    with together(comm), naming(path), path.open("r+b") as file:
        for part in parts:
            if isinstance(part, bytes):
                start, data, length = 0, part * (comm.rank == 0), len(part)
            else:
                sizes, heads = zip(*next(of_arrays), strict=True)
                data, first = part.tobytes(), COUNT_BYTES + sum(sizes[: comm.rank])
                if comm.rank == 0:
                    data, first = sum(sizes).to_bytes(COUNT_BYTES, sys.byteorder) + data, 0
                borrowed = b"".join(heads[comm.rank + 1 :])[: -(first + len(data)) % 3]
                data = base64.b64encode((data + borrowed)[-first % 3 :])
                start, length = (4 * -(-own // 3) for own in (first, COUNT_BYTES + sum(sizes)))
            file.seek(position + start)
            file.write(data)
            position += length
