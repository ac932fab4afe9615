"""Reads a store by docs/format.md alone, and asserts what that page promises.

reader.py STORE          prints the statements as N-Quads with their ids
reader.py STORE origins  prints each statement's origin as JSON
reader.py STORE history  prints the rows of the history's periods
"""

import json
import re
import struct
import sys
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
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
FLAVOURS = ("spogi", "posgi", "ospgi", "gspoi", "gposi", "gospi", "ispog", "psogi")
NAMESPACES, SETTINGS, ORIGINS = b"\x07", b"\x0a", b"\x0e"

Json = dict[str, Any]
Quad = tuple[bytes, ...]


class Row(NamedTuple):
    id: int
    quad: Quad
    deleted: bool


class Origin(NamedTuple):
    first_id: int
    rows: int
    write: int
    generation: int
    sender: str
    partition: int | None = None
    offset: int | None = None


def subject_hash(upi: bytes) -> int:
    odd, (high, low) = 0x9E3779B97F4A7C15, struct.unpack(">IQ", upi)
    return int((high * odd ^ low) * odd % 2**64 >> 32)


def write_number(stored: int, base: int) -> int:
    return -stored if stored < 0 else base + stored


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
        return texts.get(upi, upi.hex().upper())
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

    def signed(self) -> int:
        number = self.varint()
        return number >> 1 ^ -(number & 1)

    def string(self) -> bytes:
        return self.take(self.varint())

    def optional_string(self) -> bytes:
        return self.string() if self.varint() else b""

    def skip_position(self) -> None:
        _ = self.string(), self.string(), self.varint(), self.varint(), self.varint()
        if self.varint():
            _ = self.varint(), self.varint()
        self.take(16 * self.varint())


def commit_origins(
    value: Bytes, next_id: int, next_write: int, generation: int
) -> Iterator[Origin]:
    sender = ""
    for _run in range(value.varint()):
        write, rows = write_number(value.signed(), next_write), value.varint()
        sender = value.optional_string().decode() or sender
        partition = offset = None
        if value.varint():
            partition, _epoch, offset = value.signed(), value.varint(), value.signed()
            _timestamp = value.varint() and value.signed()
        _effects = value.optional_string()
        yield Origin(next_id, rows, write, generation, sender, partition, offset)
        next_id += rows


class Store:
    def __init__(self, folder: Path) -> None:
        head, body = max(folder.glob("manifest/*.json")).read_bytes().split(b"\n", 1)
        assert json.loads(head) == {"format_version": 2, "crc32": zlib.crc32(body)}
        self.folder, self.manifest = folder, json.loads(body)
        self.settings: Json = self.manifest["covered"]["settings"]
        self.texts: dict[bytes, str] = {}
        self.origins: list[Origin] = []
        # The id of each live statement.
        self.ids: dict[Quad, int] = {}
        for chunk in self.manifest["chunks"]:
            self.read_chunk(chunk)
        self.read_log()

    def table(self, file: str, columns: str) -> list[tuple[Any, ...]]:
        return duckdb.read_parquet(str(self.folder / file)).select(columns).fetchall()

    def listed(self, owner: Json, key: str, columns: str) -> list[tuple[Any, ...]]:
        """The rows of a file that a chunk or a period may have."""
        return self.table(owner[key]["file"], columns) if key in owner else []

    def statement(self, quad: Quad) -> str:
        terms = (term(upi, self.texts, self.settings["prefixes"]) for upi in quad)
        return " ".join(filter(None, terms))

    def apply(self, row: Row) -> None:
        if row.deleted:
            self.ids.pop(row.quad, None)
        else:
            self.ids.setdefault(row.quad, row.id)

    def chunk_rows(self, chunk: Json) -> list[Row]:
        """All rows, dead ones too, in the order of `spogi`."""
        folder = f"{'history' if chunk.get('history') else 'chunks'}/{chunk['name']}"
        terms = self.table(f"{folder}/terms.parquet", "upi, text")
        self.texts |= {upi: text for upi, text in terms if text}
        rows = self.table(f"{folder}/spogi.parquet", "s, p, o, g, id, deleted")
        return [
            Row(chunk["first_id"] + number, tuple(terms[at][0] for at in quad), deleted)
            for *quad, number, deleted in rows
        ]

    def dead_positions(self, chunk: Json) -> set[int]:
        """Those in `spogi`, after checking that the other bitmaps agree with them."""
        bitmaps: dict[str, set[int]] = {
            flavour: set() for flavour in chunk["flavours"] if flavour != "ispog"
        }
        for (bit,) in self.listed(chunk, "deletions", "bit"):
            number, position = divmod(bit, 2**32)
            bitmaps.get(FLAVOURS[number], set()).add(position)
        assert len(bitmaps["spogi"]) == chunk["dead"], chunk["name"]

        def marked(flavour: str) -> list[tuple[int, ...]]:
            file = f"chunks/{chunk['name']}/{flavour}.parquet"
            rows = self.table(file, "s, p, o, g, deleted")
            return sorted(rows[position] for position in bitmaps[flavour])

        expected = marked("spogi")
        for flavour in bitmaps:
            assert marked(flavour) == expected, f"{chunk['name']}: {flavour} differs"
        return bitmaps["spogi"]

    def read_chunk(self, chunk: Json) -> None:
        rows = self.chunk_rows(chunk)
        if "filter" in chunk:
            hashes = {number for (number,) in self.listed(chunk, "filter", "hash")}
            subjects = {subject_hash(row.quad[0]) for row in rows}
            assert subjects <= hashes, f"{chunk['name']}: the filter lacks a subject"
        if chunk["resolved"]:
            dead = self.dead_positions(chunk)
            for row in (row for at, row in enumerate(rows) if at not in dead):
                assert not row.deleted, f"the delete {row.id} is not marked as dead"
                assert row.quad not in self.ids, f"the statement {row.id} is live twice"
                self.ids[row.quad] = row.id
        else:
            for row in sorted(rows):
                self.apply(row)
        self.origins += self.chunk_origins(chunk)

    def chunk_origins(self, chunk: Json) -> Iterator[Origin]:
        columns = 'first_id, rows, write, generation, sender, partition, "offset"'
        for stored in map(Origin._make, self.listed(chunk, "origins", columns)):
            base, is_message = chunk["origins"]["base"], stored.offset != -1
            yield stored._replace(
                first_id=base["id"] + stored.first_id,
                write=write_number(stored.write, base["write"]),
                generation=base["generation"] + stored.generation,
                partition=stored.partition if is_message else None,
                offset=stored.offset if is_message else None,
            )

    def commits(self) -> Iterator[tuple[int, Bytes]]:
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
                    yield generation, Bytes(body)

    def batch_rows(self, body: Bytes, next_id: int) -> Iterator[Row]:
        while body.rest:
            terms, rows = body.words(2)
            upis = [body.take(12) for _term in range(terms)]
            texts = [body.take(length).decode() for length in body.words(terms)]
            self.texts |= {
                upi: text for upi, text in zip(upis, texts, strict=True) if text
            }
            quads = [body.words(4) for _row in range(rows)]
            for quad, deleted in zip(quads, body.take(rows), strict=True):
                yield Row(next_id, tuple(upis[at] for at in quad), bool(deleted))
                next_id += 1

    def read_log(self) -> None:
        covered = self.manifest["covered"]
        next_id, next_write = covered["next_id"], covered["next_write"]
        skipped = covered.get("gaps", {}).get("skipped", [])
        least_ids = {gap["next"]: gap["next_id"] for gap in skipped}
        for generation, body in self.commits():
            next_id = max(next_id, least_ids.get(generation, 0))
            _ = body.varint(), body.varint()
            for _position in range(body.varint()):
                body.skip_position()
            body.varint()
            records = {
                body.string(): body.optional_string() for _ in range(body.varint())
            }
            if SETTINGS in records:
                self.settings = json.loads(records[SETTINGS])
            rows = list(self.batch_rows(body, next_id))
            for row in rows:
                self.apply(row)
            origins: list[Origin] = []
            if ORIGINS in records:
                value = Bytes(records[ORIGINS])
                origins += commit_origins(value, next_id, next_write, generation)
            elif rows or any(key.startswith(NAMESPACES) for key in records):
                origins.append(Origin(next_id, len(rows), next_write, generation, "{}"))
            assert sum(origin.rows for origin in origins) == len(rows)
            self.origins += origins
            next_id += len(rows)
            next_write = max([next_write, *(origin.write + 1 for origin in origins)])


def print_statements(store: Store) -> None:
    for quad, number in sorted(store.ids.items(), key=lambda item: item[1]):
        print(store.statement(quad), ". #", number)


def print_origins(store: Store) -> None:
    known = [origin for origin in store.origins if origin.rows and origin.write]
    for quad, number in sorted(store.ids.items(), key=lambda item: item[1]):
        fields = dict.fromkeys(("write", "generation", "sender", "partition", "offset"))
        after = bisect_right(known, number, key=lambda origin: origin.first_id)
        if after and number < (origin := known[after - 1]).first_id + origin.rows:
            fields = {name: getattr(origin, name) for name in fields}
            fields["sender"] = json.loads(origin.sender)
        line = {"statement": store.statement(quad), "id": number, **fields}
        print(json.dumps(line, ensure_ascii=False))


def print_history(store: Store) -> None:
    periods = [it for it in store.manifest["history"]["periods"] if "chunk" in it]
    # All are read first, since one period may have the texts that another lacks.
    chunks = [store.chunk_rows(period["chunk"]) for period in periods]
    for period, rows in zip(periods, chunks, strict=True):
        ends = {delete: add for delete, add in store.listed(period, "ends", "*")}
        for row in sorted(rows):
            note = f" # ends {ends[row.id]}" if row.id in ends else ""
            print("D" if row.deleted else "A", store.statement(row.quad) + note)


def main() -> None:
    match sys.argv[1:]:
        case [folder]:
            print_statements(Store(Path(folder)))
        case [folder, "origins"]:
            print_origins(Store(Path(folder)))
        case [folder, "history"]:
            print_history(Store(Path(folder)))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
