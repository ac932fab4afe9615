"""Prints a store's statements as N-Quads with their ids, by docs/format.md alone."""

import json
import re
import struct
import sys
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import quote

import duckdb

XSD = "http://www.w3.org/2001/XMLSchema#"
OWN = "urn:quadmill:type:"
INTEGERS = (
    "integer long int short byte unsignedLong unsignedInt unsignedShort unsignedByte "
    "nonNegativeInteger positiveInteger nonPositiveInteger negativeInteger"
)
NUMERALS = {
    0x41: XSD + "decimal",
    0x42: XSD + "float",
    0x43: XSD + "double",
    0x49: OWN + "latitude",
    0x4A: OWN + "longitude",
}
SIGNS = ("", "+", "-")

Row = tuple[int, tuple[bytes, ...], bool]


def bits(number: int, low: int, high: int) -> int:
    return number >> low & (1 << high - low + 1) - 1


def numeral(payload: int) -> str:
    if payload >> 24 == 2**64 - 1:
        return "NaN"
    sign, distance = SIGNS[bits(payload, 0, 1)], abs((payload >> 24) - 2**63)
    if distance == 2**63 - 2:
        return sign + "INF"
    whole, point, zeros = (
        bits(payload, 2, 6),
        bits(payload, 7, 11),
        bits(payload, 12, 16),
    )
    power, mantissa = divmod(distance - 1, 9 * 10**16)
    digits = ("0" * zeros + str(mantissa + 10**16) if distance else "").ljust(64, "0")
    text = (
        sign
        + digits[:whole]
        + ("." + digits[whole : whole + point - 1] if point else "")
    )
    if width := bits(payload, 17, 18):
        exponent = abs(power - 50 - whole + zeros) if distance else 0
        text += f"{'eE'[bits(payload, 21, 21)]}{SIGNS[bits(payload, 19, 20)]}{exponent:0{width}}"
    return text


def moment(tag: int, payload: int) -> tuple[str, str]:
    zone, digits = bits(payload, 0, 10), bits(payload, 11, 14)
    minutes = zone - 843 if zone > 2 else 0
    offset = (
        f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    )
    # The calendar repeats every 400 years, and Python's starts at the year 1.
    eras, seconds = divmod((payload >> 48) - 2**39 + 60 * minutes, 146_097 * 86_400)
    local = datetime.fromisoformat("1970-01-01") + timedelta(seconds=seconds)
    number = local.year + 400 * eras
    year, time = f"{'-' * (number < 0)}{abs(number):04}", f"{local:%H:%M:%S}"
    date = f"{year}-{local:%m-%d}"
    time += f".{bits(payload, 18, 47):09}"[: digits + 1] if digits else ""
    stamp = "dateTimeStamp" if bits(payload, 15, 15) else "dateTime"
    forms = [
        (f"{date}T{time}", stamp),
        (date, "date"),
        (time, "time"),
        (year, "gYear"),
    ]
    text, name = forms[tag - 0x44]
    return text + ("", "Z", "-00:00", offset)[min(zone, 3)], XSD + name


def literal(tag: int, payload: int) -> str:
    if tag == 0x30:
        text = payload.to_bytes(11, "big")[: payload & 255].decode()
        return json.dumps(text, ensure_ascii=False)
    if tag in (0x40, 0x4C):
        size = abs((payload >> 24) - (2**63 if tag == 0x40 else 0))
        text = SIGNS[bits(payload, 6, 7)] + str(size).zfill(bits(payload, 0, 5))
        subtype = XSD + INTEGERS.split()[bits(payload, 8, 11)]
        datatype = subtype if tag == 0x40 else OWN + "triple-id"
    elif tag in NUMERALS:
        text, datatype = numeral(payload), NUMERALS[tag]
    elif tag == 0x48:
        text = (("false", "true"), ("0", "1"))[payload & 1][payload >> 24]
        datatype = XSD + "boolean"
    elif tag == 0x4B:
        codes = f"{payload:022x}".rstrip("0")
        text = "".join(" ()+-0123456789"[int(code, 16) - 1] for code in codes)
        datatype = OWN + "telephone-number"
    else:
        text, datatype = moment(tag, payload)
    return f'"{text}"^^<{datatype}>'


def encoded_id(template: str, number: int) -> str:
    """Lists all that each part matches, so it suits only small templates."""
    if template == "plain":
        return str(number)
    text, parts = "", re.findall(r"(\[.*?\]|\\?.)(?:\{(\d+),?(\d*)\})?", template)
    for part, least, most in reversed(parts):
        symbols = [chr(code) for code in range(128) if re.fullmatch(part, chr(code))]
        lengths = range(int(least or 1), int(most or least or 1) + 1)
        texts = ["".join(each) for n in lengths for each in product(symbols, repeat=n)]
        if symbols[0] == "0":
            texts.sort(key=lambda it: (len(it.lstrip("0")), it.lstrip("0"), len(it)))
        number, digit = divmod(number, len(texts))
        text = texts[digit] + text
    return text


def term(upi: bytes, texts: dict[bytes, str], prefixes: list[dict[str, str]]) -> str:
    tag, payload = upi[0], int.from_bytes(upi[1:], "big")
    if tag == 0:
        return ""
    if tag & 0x7F < 0x20:
        return texts[upi]
    if tag == 0x20:
        return "_:q" + upi[1:].hex()
    if tag == 0x21:
        return f"<urn:quadmill:statement:{payload}>"
    if tag == 0x22:
        known = prefixes[payload >> 64]
        suffix = encoded_id(known["template"], bits(payload, 0, 63))
        return f"<{known['prefix']}{known['separator']}{suffix}>"
    if tag & 0x80:
        return f"<urn:quadmill:value:{quote(literal(tag & 0x7F, payload), safe='')}>"
    return literal(tag, payload)


class Bytes:
    def __init__(self, content: bytes) -> None:
        self.rest = content

    def take(self, count: int) -> bytes:
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"<{count}I", self.take(4 * count))

    def varint(self) -> int:
        byte = self.take(1)[0]
        return byte if byte < 128 else byte - 128 + (self.varint() << 7)

    def string(self) -> bytes:
        return self.take(self.varint())

    def skip_position(self) -> None:
        _ = self.string(), self.string(), self.varint(), self.varint(), self.varint()
        if self.varint():
            _ = self.varint(), self.varint()
        self.take(16 * self.varint())


class Store:
    def __init__(self, folder: Path) -> None:
        head, body = max(folder.glob("manifest/*.json")).read_bytes().split(b"\n", 1)
        assert json.loads(head) == {"format_version": 1, "crc32": zlib.crc32(body)}
        self.folder, self.manifest = folder, json.loads(body)
        self.settings: dict[str, Any] = self.manifest["covered"]["settings"]
        self.texts: dict[bytes, str] = {}

    def chunk_rows(self) -> Iterator[Row]:
        for chunk in self.manifest["chunks"]:
            folder = self.folder / "chunks" / chunk["name"]
            terms = duckdb.read_parquet(str(folder / "terms.parquet")).fetchall()
            self.texts |= {upi: text for upi, text in terms if text}
            rows = duckdb.read_parquet(str(folder / "spogi.parquet")).fetchall()
            for *quad, number, deleted in rows:
                yield (
                    chunk["first_id"] + number,
                    tuple(terms[at][0] for at in quad),
                    deleted,
                )

    def commits(self) -> Iterator[Bytes]:
        for segment in sorted(self.folder.glob("log/*.log")):
            log = Bytes(segment.read_bytes())
            while header := log.take(24):
                assert log.words(1) == (
                    zlib.crc32(bytes(self.manifest["key"]) + header),
                )
                magic, generation, length, crc = struct.unpack("<4sQQI", header)
                body = log.take(length)
                assert (magic, crc) == (b"qLOG", zlib.crc32(body))
                if generation > self.manifest["covered"]["generation"]:
                    yield Bytes(body)

    def log_rows(self) -> Iterator[Row]:
        next_id = self.manifest["covered"]["next_id"]
        for body in self.commits():
            _ = body.varint(), body.varint()
            for _position in range(body.varint()):
                body.skip_position()
            body.varint()
            for _record in range(body.varint()):
                key, value = body.string(), body.string() if body.varint() else b""
                if key == b"\x0a":
                    self.settings = json.loads(value)
            while body.rest:
                terms, rows = body.words(2)
                upis = [body.take(12) for _term in range(terms)]
                texts = [body.take(length).decode() for length in body.words(terms)]
                self.texts |= {
                    upi: text for upi, text in zip(upis, texts, strict=True) if text
                }
                quads = [body.words(4) for _row in range(rows)]
                for quad, deleted in zip(quads, body.take(rows), strict=True):
                    yield next_id, tuple(upis[at] for at in quad), bool(deleted)
                    next_id += 1


def main() -> None:
    store, ids = Store(Path(sys.argv[1])), dict[tuple[bytes, ...], int]()
    for number, quad, deleted in sorted([*store.chunk_rows(), *store.log_rows()]):
        if deleted:
            ids.pop(quad, None)
        else:
            ids.setdefault(quad, number)
    for quad, number in ids.items():
        terms = [term(upi, store.texts, store.settings["prefixes"]) for upi in quad]
        print(*filter(None, terms), ". #", number)


if __name__ == "__main__":
    main()
