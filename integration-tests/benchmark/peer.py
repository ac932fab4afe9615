"""The peer's side of the benchmark, through pyoxigraph. Each command prints one number."""

import argparse
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from pyoxigraph import RdfFormat, Store, parse, serialize

STATEMENTS_A_TRANSACTION = 10_000
DOCUMENTS_A_TRANSACTION = 500

T = TypeVar("T")


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while batch := list(itertools.islice(rest, size)):
        yield batch


def timed(store: Store, apply: Callable[[T], None], transactions: list[T]) -> float:
    """The transactions are ready in memory, so the clock sees only the store."""
    start = time.perf_counter()
    for transaction in transactions:
        apply(transaction)
    store.flush()
    return time.perf_counter() - start


def commit(folder: Path, triples: Path) -> float:
    """Adds N-Triples in transactions, and returns the seconds."""
    with triples.open("rb") as lines:
        blocks = [b"".join(batch) for batch in batches(lines, STATEMENTS_A_TRANSACTION)]
    store = Store(folder)
    return timed(store, lambda block: store.load(block, RdfFormat.N_TRIPLES), blocks)


def replace(folder: Path, documents: Path) -> float:
    """Replaces graphs, and returns the seconds. A document is a graph's IRI, triples, a blank line."""
    operations = []
    for document in documents.read_text(encoding="utf-8").rstrip().split("\n\n"):
        graph, triples = document.split("\n", 1)
        operations.append(
            f"DROP SILENT GRAPH <{graph}>; INSERT DATA {{ GRAPH <{graph}> {{ {triples} }} }}"
        )
    updates = [
        ";\n".join(batch) for batch in batches(operations, DOCUMENTS_A_TRANSACTION)
    ]
    store = Store(folder)
    return timed(store, store.update, updates)


def flatten(folder: Path, triples: Path) -> float:
    """Writes a folder of Turtle as one N-Triples file, and returns the number of files."""
    paths = sorted(folder.rglob("*.ttl"))
    with triples.open("wb") as out:
        for path in paths:
            read = parse(path=path, base_iri=path.as_uri(), rename_blank_nodes=True)
            serialize(read, out, RdfFormat.N_TRIPLES)
    return len(paths)


def main() -> None:
    commands = {"commit": commit, "replace": replace, "flatten": flatten}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=[*commands, "count", "optimize"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("file", type=Path, nargs="?")
    arguments = parser.parse_args()
    if arguments.command in commands:
        number = commands[arguments.command](arguments.folder, arguments.file)
    else:
        store = Store(arguments.folder)
        if arguments.command == "optimize":
            store.optimize()
        number = len(store)
    sys.stdout.write(f"{number}\n")


if __name__ == "__main__":
    main()
