"""What the compiled loops are made with. The laws' numbers are in `duals` and `vectors`."""

from surfsnes.compiled.kernels import compile_kernels, kernel, shell_callback
from surfsnes.compiled.marks import inlined, interpreted
from surfsnes.compiled.primitives import (
    add_in_any_order,
    clock,
    column_of,
    copy,
    either,
    fill,
    flat,
    larger_in_any_order,
    multiply_add,
    put_apart,
    store_enum,
    wide_product,
)
from surfsnes.compiled.records import Record
from surfsnes.compiled.sums import count_up_to, highest, lowest, summed, weighted_sum

__all__ = [
    "Record",
    "add_in_any_order",
    "clock",
    "column_of",
    "compile_kernels",
    "copy",
    "count_up_to",
    "either",
    "fill",
    "flat",
    "highest",
    "inlined",
    "interpreted",
    "kernel",
    "larger_in_any_order",
    "lowest",
    "multiply_add",
    "put_apart",
    "shell_callback",
    "store_enum",
    "summed",
    "weighted_sum",
    "wide_product",
]
