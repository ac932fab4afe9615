#!/usr/bin/env python3
"""Write a seeded shop graph (products, offers, reviews, people) to stdout.

usage: shopgen.py STATEMENTS [--quads] [--seed N]
Every line is distinct. With --quads, each entity lives in a graph of its own.
"""

import argparse
import itertools
import random
import sys
from collections.abc import Iterator

XSD = "http://www.w3.org/2001/XMLSchema#"
V = "http://vocab.example.org/shop/"
D = "http://data.example.org/shop/instances/"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
COMMENT = "<http://www.w3.org/2000/01/rdf-schema#comment>"


def entities(rng: random.Random) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    syllables = [c + v for c in "bcdfghklmnprstvz" for v in "aeiou"]
    words = ["".join(rng.choices(syllables, k=rng.randint(2, 4))) for _ in range(60000)]
    pool = rng.choices(
        words, weights=[1 / (r + 10) for r in range(len(words))], k=1 << 20
    )

    def text(n: int) -> str:
        at = rng.randrange(len(pool) - n)
        return " ".join(pool[at : at + n])

    def skewed(n: int) -> int:
        return int(n * rng.random() ** 3)

    def typed(value: object, name: str) -> str:
        return f'"{value}"^^<{XSD}{name}>'

    def day() -> str:
        return (
            f"{rng.randint(2015, 2026)}-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}"
        )

    def moment() -> str:
        clock = f"{rng.randrange(24):02}:{rng.randrange(60):02}:{rng.randrange(60):02}"
        return typed(
            f"{day()}T{clock}{rng.choice(['Z', 'Z', '+01:00', '.000Z'])}", "dateTime"
        )

    offers, reviews = itertools.count(), itertools.count()
    for n in itertools.count():
        product = f"<{D}Product{n}>"
        yield (
            product,
            [
                (TYPE, f"<{V}Product>"),
                (TYPE, f"<{D}ProductType{skewed(600)}>"),
                (LABEL, f'"{text(3)}"'),
                (COMMENT, f'"{text(rng.randint(15, 60))}"@en'),
                (f"<{V}producer>", f"<{D}Producer{skewed(n // 50 + 1)}>"),
                (f"<{V}weight>", typed(f"{rng.randint(1, 99999) / 100}", "double")),
                (f"<{V}stock>", typed(rng.randrange(2000), "integer")),
                (f"<{V}released>", typed(day(), "date")),
                *(
                    (f"<{V}feature>", f"<{D}Feature{f}>")
                    for f in sorted({skewed(20000) for _ in range(12)})
                ),
            ],
        )
        yield (
            f"<{D}Person{n}>",
            [
                (TYPE, f"<{V}Person>"),
                (f"<{V}name>", f'"{text(2).title()}"'),
                (f"<{V}mailHash>", f'"{rng.getrandbits(160):040x}"'),
                (f"<{V}country>", f"<{D}Country{skewed(120)}>"),
                (f"<{V}knows>", f"<{D}Person{skewed(n + 1)}>"),
            ],
        )
        for _ in range(rng.randint(2, 10)):
            offer = next(offers)
            yield (
                f"<{D}Offer{offer}>",
                [
                    (TYPE, f"<{V}Offer>"),
                    (f"<{V}product>", product),
                    (f"<{V}vendor>", f"<{D}Vendor{skewed(n // 100 + 1)}>"),
                    (
                        f"<{V}price>",
                        typed(f"{rng.randint(100, 999999) / 100:.2f}", "decimal"),
                    ),
                    (f"<{V}validFrom>", moment()),
                    (f"<{V}validTo>", moment()),
                    (f"<{V}deliveryDays>", typed(rng.randint(1, 21), "int")),
                    (
                        f"<{V}page>",
                        f"<http://vendor.example.com/offers/{offer}/{rng.getrandbits(32):08x}>",
                    ),
                ],
            )
        for _ in range(rng.randint(0, 6)):
            lang = rng.choice(["en", "en", "de", "fr", "ja"])
            yield (
                f"<{D}Review{next(reviews)}>",
                [
                    (TYPE, f"<{V}Review>"),
                    (f"<{V}reviewOf>", f"<{D}Product{skewed(n + 1)}>"),
                    (f"<{V}reviewer>", f"<{D}Person{rng.randint(0, n)}>"),
                    (LABEL, f'"{text(rng.randint(3, 8))}"@{lang}'),
                    (f"<{V}text>", f'"{text(rng.randint(10, 80))}"@{lang}'),
                    (f"<{V}rating>", typed(rng.randint(1, 10), "integer")),
                    (f"<{V}written>", moment()),
                ],
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("statements", type=int)
    parser.add_argument("--quads", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    left = args.statements
    for subject, pairs in entities(random.Random(args.seed)):
        end = f" {subject[:-1]}/graph> .\n" if args.quads else " .\n"
        sys.stdout.write("".join(f"{subject} {p} {o}{end}" for p, o in pairs[:left]))
        left -= len(pairs)
        if left <= 0:
            return


if __name__ == "__main__":
    main()
