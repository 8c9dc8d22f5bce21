"""Random damage to a file, of the kinds that get past the first checks of a parser."""

import re

NUMBERS = b"0 -1 1 2 3 0.5 1e308 1e999 nan inf 1e-320 99999 3000000 2147483647 4294967296 1e18".split()
NUMBERS += [b"9" * 20, b"9" * 400, b"9" * 5000, "²".encode(), "٣".encode()]
MARKS = [bytes([mark]) for mark in b"\0\n\r\t ,;|\"'#%![](){}=*/.-+eD\\$~\xff"] + [
    b"\xef\xbb\xbf",
    b"[]",
    b"{}",
    b"true",
    rb"\u0000",
]
SIZES = [0, 1, 5, 9, 14, 15, 255, 2**16, 2**24, 2**28, 2**31 - 1, 2**32 - 1]  # as the four bytes of a binary field
REPEATS = [2, 3, 50, 2000, 30000]  # enough to show a time that grows with the square of the length
LONGEST = 200_000


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        data = rng.choice(MUTATIONS)(data, rng)[:LONGEST]
    return data


def replace_some(data, rng, new, length):
    start = rng.randrange(len(data) + 1)
    return data[:start] + new + data[start + length :]


def flip_bit(data, rng):
    position = rng.randrange(len(data) + 1)
    flipped = bytes(byte ^ 1 << rng.randrange(8) for byte in data[position : position + 1])
    return data[:position] + flipped + data[position + 1 :]


def cut(data, rng):
    return replace_some(data, rng, b"", rng.choice([1, 2, 10, len(data)]))


def insert_mark(data, rng):
    return replace_some(data, rng, rng.choice(MARKS), rng.randrange(2))


def replace_size(data, rng):
    start = 4 * rng.randrange(len(data) // 4 + 1)
    return data[:start] + rng.choice(SIZES).to_bytes(4, "little") + data[start + 4 :]


def repeat(data, rng):
    start = rng.randrange(len(data) + 1)
    return data[:start] + data[start : start + rng.choice([1, 2, 8])] * rng.choice(REPEATS) + data[start:]


def replace_match(data, rng, pattern, replacements):
    matches = list(re.finditer(pattern, data))
    if not matches:
        return data
    match = rng.choice(matches)
    return data[: match.start()] + rng.choice(replacements or [each[0] for each in matches]) + data[match.end() :]


def replace_number(data, rng):
    return replace_match(data, rng, rb"\d[\d.]*", NUMBERS)


def replace_word(data, rng):
    return replace_match(data, rng, rb'"[^"\n]{0,40}"|[\w.]+', None)


def replace_line(data, rng):
    return replace_match(data, rng, rb"(?m)^.*\n", rng.choice([None, [b""]]))


MUTATIONS = [
    flip_bit,
    cut,
    insert_mark,
    replace_size,
    repeat,
    replace_number,
    replace_number,
    replace_word,
    replace_line,
]
