#!/usr/bin/env python3
"""Keeps a daemon busy with a set of documents that never grows, and judges whether its
memory, open files, chunks and disk level off. Needs confluent-kafka, and Linux."""

import argparse
import json
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from confluent_kafka import Producer

DOCUMENTS = 1000
PARTS = 10
STATEMENTS = 3 * PARTS
TICK_SECONDS = 0.1
MESSAGES_A_TICK = 4
SAMPLE_SECONDS = 1.0
PATIENCE_SECONDS = 60
TOPIC = "soak"
WORDS = ["copper", "oak", "linen", "glass", "kettle", "stool", "lamp", "basket"]
MEMORY_MIB = 256

# A measure has levelled off if its last third is no higher than its middle third, give or
# take this share and its own slack. Steady growth from nothing would be 50% higher.
TOLERANCE = 0.10
SLACK = {"memory MiB": 4.0, "open files": 8.0, "chunks": 1.0, "disk MiB": 2.0}

CONFIGURATION = """
store = "store"
listen = "127.0.0.1:0"
memory = "{memory}MiB"

[index]
unindexed_threshold = 5_000
max_chunks = 6

[freetext]
predicates = ["rdfs:label"]

[[kafka]]
name = "documents"
brokers = "{brokers}"
topics = ["{topic}"]
mode = "replace-graph"
"""


class Failure(Exception):
    """The daemon gave a wrong answer, or none."""


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise Failure(f"{what}: found {found}, expected {wanted}")


@dataclass
class Daemon:
    url: str
    pid: int
    store: Path

    def call(self, path: str, put: bytes | None = None, **parameters: str) -> bytes:
        request = Request(f"{self.url}{path}?{urlencode(parameters)}")
        if put is not None:
            request.method, request.data = "PUT", put
            request.add_header("Content-Type", "application/n-triples")
        try:
            opener = build_opener(ProxyHandler({}))
            with opener.open(request, timeout=PATIENCE_SECONDS) as reply:
                return bytes(reply.read())
        except HTTPError as error:
            raise Failure(f"{path}: {error.code} {error.read().decode()}") from error
        except OSError as error:
            raise Failure(f"{path}: {error}") from error

    def json(self, path: str, **parameters: str) -> Any:
        return json.loads(self.call(path, None, **parameters))

    def select(self, query: str) -> list[dict[str, str]]:
        rows = self.json("/sparql", query=query)["results"]["bindings"]
        return [{name: term["value"] for name, term in row.items()} for row in rows]

    def await_caught_up(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                self.call("/readyz", max_lag="0")
                return
            except Failure:
                if time.monotonic() > deadline:
                    raise
                time.sleep(TICK_SECONDS)

    def sample(self) -> dict[str, float]:
        status = self.json("/status")
        expect("problems", status["problems"], [])
        process = Path(f"/proc/{self.pid}")
        resident_pages = int((process / "statm").read_text().split()[1])
        return {
            "memory MiB": resident_pages * os.sysconf("SC_PAGE_SIZE") / 2**20,
            "open files": len(os.listdir(process / "fd")),
            "chunks": len(status["chunks"]),
            "disk MiB": bytes_under(self.store) / 2**20,
        }


def bytes_under(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # a merge has just removed it
                total += Path(parent, name).stat().st_size
    return total


@contextmanager
def serve(binary: Path, brokers: str) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory(prefix="quadmill-soak-") as folder:
        config, log = Path(folder, "quadmill.toml"), Path(folder, "log")
        settings = CONFIGURATION.format(memory=MEMORY_MIB, brokers=brokers, topic=TOPIC)
        config.write_text(settings)
        with log.open("w") as output:
            command = [str(binary), "serve", "--config", str(config)]
            process = subprocess.Popen(command, stderr=output)
        try:
            while not (listening := re.search(r"on (http://\S+\d)\D", log.read_text())):
                expect("the daemon's exit status", process.poll(), None)
                time.sleep(TICK_SECONDS)
            yield Daemon(listening[1], process.pid, Path(folder, "store"))
            process.terminate()
            expect("the daemon's exit status", process.wait(PATIENCE_SECONDS), 0)
        except Failure:
            print(log.read_text()[-4000:], file=sys.stderr)
            raise
        finally:
            process.kill()
            process.wait()


class Workload:
    """Replaces documents, most through Kafka and one in five by PUT, and reads them."""

    def __init__(self, daemon: Daemon, producer: Producer) -> None:
        self.daemon = daemon
        self.producer = producer
        self.random = random.Random(1)
        self.versions: dict[str, int] = {}
        self.replaced = 0
        graphs = [f"https://example.org/doc/{number}" for number in range(DOCUMENTS)]
        self.by_put, self.by_kafka = graphs[: DOCUMENTS // 5], graphs[DOCUMENTS // 5 :]

    def next_version(self, graph: str) -> bytes:
        """Each version has terms and words of its own, which the store must let go of."""
        self.replaced += 1
        version = self.versions[graph] = self.replaced
        lines = []
        for part in range(PARTS):
            subject = f"<{graph}/{version}/{part}>"
            label = f"{' '.join(self.random.sample(WORDS, 2))} v{version}"
            lines += [
                f'{subject} <http://www.w3.org/2000/01/rdf-schema#label> "{label}" .',
                f'{subject} <https://example.org/version> "{version}" .',
                f"<{graph}> <https://example.org/part> {subject} .",
            ]
        return "\n".join(lines).encode()

    def send(self, graph: str) -> None:
        self.producer.produce(TOPIC, key=graph, value=self.next_version(graph))
        self.producer.poll(0)

    def put(self, graph: str) -> None:
        self.daemon.call("/store", self.next_version(graph), graph=graph)

    def fill(self) -> None:
        for graph in self.by_kafka:
            self.send(graph)
        for graph in self.by_put:
            self.put(graph)
        self.check_all()

    def tick(self) -> None:
        for graph in self.random.sample(self.by_kafka, MESSAGES_A_TICK):
            self.send(graph)
        graph = self.random.choice(self.by_put)
        old = self.versions[graph]
        self.put(graph)
        hits = self.daemon.json("/search", q=f"v{old}", wait="0s")["hits"]
        expect(f"hits in the replaced version {old}", hits, [])
        self.daemon.json("/search", q=self.random.choice(WORDS), limit="10", wait="0s")
        rows = self.daemon.select(
            f"SELECT ?version {{ GRAPH <{self.random.choice(self.by_kafka)}> {{"
            " ?document <https://example.org/part>/<https://example.org/version> ?version } }"
        )
        versions = {row["version"] for row in rows}
        expect(
            "parts and versions of a document", (len(rows), len(versions)), (PARTS, 1)
        )

    def stored_versions(self) -> set[tuple[str, int]]:
        rows = self.daemon.select(
            "SELECT DISTINCT ?g ?v { GRAPH ?g { ?s <https://example.org/version> ?v } }"
        )
        return {(row["g"], int(row["v"])) for row in rows}

    def check_all(self) -> None:
        """The store must come to hold the last version of each document, and no more."""
        expect("undelivered messages", self.producer.flush(PATIENCE_SECONDS), 0)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while wrong := self.stored_versions() ^ set(self.versions.items()):
            if time.monotonic() > deadline:
                raise Failure(f"wrong or missing versions: {sorted(wrong)[:5]}")
            time.sleep(SAMPLE_SECONDS)
        rows = self.daemon.select("SELECT (COUNT(*) AS ?n) { GRAPH ?g { ?s ?p ?o } }")
        expect("statements", int(rows[0]["n"]), DOCUMENTS * STATEMENTS)
        hits = self.daemon.json("/search", q=f"v{self.replaced}", wait="30s")["hits"]
        expect("hits in the newest version", len(hits), PARTS)


def soak(workload: Workload, minutes: float) -> list[dict[str, float]]:
    samples: list[dict[str, float]] = []
    started = time.monotonic()
    print(f"{'seconds':>12}", *(f"{name:>12}" for name in SLACK))
    while (elapsed := time.monotonic() - started) < 60 * minutes:
        workload.tick()
        if elapsed >= len(samples) * SAMPLE_SECONDS:
            samples.append(workload.daemon.sample())
            if len(samples) % max(1, int(3 * minutes)) == 0:
                figures = [elapsed, *samples[-1].values()]
                print(*(f"{figure:12.1f}" for figure in figures), flush=True)
        time.sleep(max(0.0, started + elapsed + TICK_SECONDS - time.monotonic()))
    return samples


def judge(samples: list[dict[str, float]]) -> bool:
    """Compares the 90th percentiles, since merges make every measure a sawtooth."""
    third = len(samples) // 3
    if third < 5:
        raise Failure(f"{len(samples)} samples are too few to judge; run for longer")
    print(f"\n{'':12} {'middle third':>12} {'last third':>12} {'allowed':>12}")
    verdicts = []
    for name, slack in SLACK.items():
        middle, last = (
            statistics.quantiles([sample[name] for sample in part], n=10)[-1]
            for part in (samples[-2 * third : -third], samples[-third:])
        )
        allowed = middle * (1 + TOLERANCE) + slack
        verdicts.append(last <= allowed)
        verdict = "level" if verdicts[-1] else "GROWS"
        print(f"{name:12} {middle:12.1f} {last:12.1f} {allowed:12.1f}  {verdict}")
    peak = max(sample["memory MiB"] for sample in samples)
    print(f"Memory peaked at {peak:.0f} of {MEMORY_MIB} MiB.")
    return all(verdicts) and peak <= MEMORY_MIB


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="Example: scripts/soak.py target/release/quadmill 20",
    )
    parser.add_argument("binary", type=Path)
    parser.add_argument("minutes", type=float)
    options = parser.parse_args()
    # librdkafka's mock broker runs inside this process, on loopback.
    producer = Producer(
        {"test.mock.num.brokers": 1, "enable.idempotence": True, "log_level": 4}
    )
    (broker,) = producer.list_topics(TOPIC, PATIENCE_SECONDS).brokers.values()
    try:
        with serve(options.binary.resolve(), f"{broker.host}:{broker.port}") as daemon:
            daemon.await_caught_up()
            workload = Workload(daemon, producer)
            workload.fill()
            samples = soak(workload, options.minutes)
            workload.check_all()
        print(
            f"\n{workload.replaced} documents were written, and all answers were right."
        )
        return 0 if judge(samples) else 1
    except (Failure, OSError) as failure:
        print(f"soak: {failure}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
