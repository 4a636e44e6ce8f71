"""Rows of numbers as CSV text, each as `repr` has it, in a tenth of Python's time.

The shortest digits that read back as the same double are found by Giulietti's (2020) Schubfach.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from surfsnes.arrays import Bytes, Indices, Vectors, Words
from surfsnes.compiled import inlined, kernel, wide_product

REAL, WHOLE, WORD = range(3)
# The most that a number and its comma take, and the most text that is made at once.
WIDEST, CHUNK = 26, 1 << 18
LEAST_POWER, MOST_POWER = -292, 324
ZERO, POINT, MINUS, PLUS, COMMA, NEWLINE, EXPONENT = b"0.-+,\ne"
INFINITY = tuple(b"inf")


def csv_lines(rows: Vectors, kinds: Indices, words: Sequence[str]) -> Iterator[memoryview]:
    """Each column is of one of the three kinds. NaN is left empty."""
    spelled = np.array([word.encode() for word in ("", *words)], f"S{WIDEST}")[1:]
    step = max(CHUNK // (WIDEST * len(kinds)), 1)
    text = np.empty((min(step, len(rows)) * len(kinds) + 2) * WIDEST, np.int8)
    for first in range(0, len(rows), step):
        size = _write(rows[first : first + step], kinds, spelled.view(np.int8), _powers(), text)
        yield text.data[:size]


@functools.cache
def _powers() -> Words:
    """The first 128 bits of each power of ten, rounded up."""
    table = []
    for power in range(LEAST_POWER, MOST_POWER + 1):
        above, below = 10 ** max(power, 0), 10 ** max(-power, 0)
        shift = 127 - (power * 1741647 >> 19)
        bits = -((-above << max(shift, 0)) // (below << max(-shift, 0)))
        table.append(divmod(bits, 1 << 64))
    return np.array(table, np.uint64)


@kernel
def _write(rows: Vectors, kinds: Indices, words: Bytes, powers: Words, text: Bytes) -> int:
    end = 0
    for row in rows:
        for column, x in enumerate(row):
            if kinds[column] == WORD:
                place = WIDEST * int(x)
                while words[place]:
                    text[end], end, place = words[place], end + 1, place + 1
            elif not math.isnan(x):
                text[end] = MINUS
                end += math.copysign(1.0, x) < 0
                end = _write_size(abs(x), kinds[column] == WHOLE, powers, text, end)
            text[end], end = COMMA, end + 1
        text[end - 1] = NEWLINE
    return end


@inlined
def _write_size(x: float, is_whole: bool, powers: Words, text: Bytes, end: int) -> int:
    """Returns the text's new end, as all these do."""
    if x == math.inf:
        for i, letter in enumerate(INFINITY):
            text[end + i] = letter
        return end + len(INFINITY)
    if x < 1e15 and x == int(x):
        end = _write_digits(int(x), _length(int(x)), text, end)
        text[end], text[end + 1] = POINT, ZERO
        return end + 2 * (not is_whole)
    digits, power = _shortest(x, powers)
    while 10 * _tenth(digits) == digits:
        digits, power = _tenth(digits), power + 1
    count = _length(digits)
    point = count + power
    if -4 < point <= 0:
        text[end], text[end + 1] = ZERO, POINT
        return _write_digits(digits, count - point, text, end + 2)
    is_plain = 0 < point <= 16
    for _ in range(power + 1 if is_plain else 0):
        digits, count = 10 * digits, count + 1
    before = point if is_plain else 1
    _write_digits(digits, count, text, end + 1)
    for i in range(before):
        text[end + i] = text[end + i + 1]
    text[end + before] = POINT
    end += count + (count > before)
    if is_plain:
        return end
    text[end], text[end + 1] = EXPONENT, MINUS if point < 1 else PLUS
    return _write_digits(abs(point - 1), 2 + (abs(point - 1) >= 100), text, end + 2)


@inlined
def _tenth(number: int) -> Any:
    """Without a sign, this is one multiplication."""
    return np.int64(np.uint64(number) // np.uint64(10))


@inlined
def _length(number: int) -> int:
    count, bound = (15, 10**15) if number >= 10**14 else (1, 10)
    while number >= bound:
        count, bound = count + 1, 10 * bound
    return count


@inlined
def _write_digits(number: int, count: int, text: Bytes, end: int) -> int:
    """So many, with zeros in front. Two at a time, since each division waits for the last."""
    rest, place = np.uint64(number), np.uint64(end + count)
    while place > np.uint64(end + 1):
        pair, rest = np.uint32(rest % np.uint64(100)), rest // np.uint64(100)
        tens, place = pair * 103 >> 10, place - np.uint64(2)
        text[place], text[place + np.uint64(1)] = ZERO + tens, ZERO + pair - 10 * tens
    if place > np.uint64(end):
        text[end] = ZERO + np.int64(rest)
    return end + count


@inlined
def _scaled(power: Any, number: int) -> int:
    """The upper word of the product, made odd if that is not all of it."""
    carried = wide_product(power[1], number)[0]
    upper, lower = wide_product(power[0], number)
    lower += carried
    return np.int64(upper) + (lower < carried) | (lower > np.uint64(1))


@inlined
def _shortest(x: float, powers: Words) -> tuple[int, int]:
    """Digits, and the power of ten that they are multiplied by."""
    bits = int(np.float64(x).view(np.int64))
    fraction, biased = bits & (2**52 - 1), bits >> 52
    whole, binary = (fraction | 2**52, biased - 1075) if biased else (fraction, -1074)
    # At a power of two, the next double below is only half as far away.
    is_lopsided = fraction == 0 and biased > 1
    decimal = (binary * 1262611 - 524031 * is_lopsided) >> 22
    shift, power = binary + (-decimal * 1741647 >> 19) + 1, powers[-decimal - LEAST_POWER]
    # In quarters of 10^decimal: the number, and the range that reads back as it.
    middle = _scaled(power, 4 * whole << shift)
    low = _scaled(power, 4 * whole - 2 + is_lopsided << shift) + (whole & 1)
    high = _scaled(power, 4 * whole + 2 << shift) - (whole & 1)
    below = middle >> 2
    tens = _tenth(below)
    if below >= 10 and (low <= 40 * tens) != (40 * tens + 40 <= high):
        return tens + (40 * tens + 40 <= high), decimal + 1
    if (low <= 4 * below) != (4 * below + 4 <= high):
        return below + (4 * below + 4 <= high), decimal
    return below + (middle + (below & 1) > 4 * below + 2), decimal
