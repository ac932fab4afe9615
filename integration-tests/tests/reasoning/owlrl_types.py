"""Generates instances of schema.org, and prints the types that owlrl infers for them.

The arguments are the vocabulary as N-Triples, and a file for the statements that are added to it.
"""

import random
import sys

import owlrl  # type: ignore[import-untyped]
from rdflib import OWL, RDF, RDFS, Graph, Namespace, URIRef

SCHEMA = Namespace("https://schema.org/")
INSTANCES = [URIRef(f"http://e/{number}") for number in range(300)]
# With no other statements of OWL at hand, OWL 2 RL concludes the types that RDFS++ does.
RULES = [
    RDFS.subClassOf,
    RDFS.subPropertyOf,
    OWL.equivalentClass,
    OWL.equivalentProperty,
]


def additions(vocabulary: Graph) -> Graph:
    """schema.org only hints at domains, ranges and inverses, so this states them."""
    more, chance = Graph(), random.Random(1)
    classes = sorted(set(vocabulary.subjects(RDFS.subClassOf)), key=str)
    properties = sorted(set(vocabulary.subjects(SCHEMA.domainIncludes)), key=str)
    related = [
        each for each in properties if (each, RDFS.subPropertyOf, None) in vocabulary
    ]
    inverses = [
        each for each in properties if (each, SCHEMA.inverseOf, None) in vocabulary
    ]
    used = chance.sample(properties, 60) + chance.sample(related, 40) + inverses
    above = {
        top for each in used for top in vocabulary.objects(each, RDFS.subPropertyOf)
    }
    for each in {*used, *above}:
        for hint, rule in [
            (SCHEMA.domainIncludes, RDFS.domain),
            (SCHEMA.rangeIncludes, RDFS.range),
            (SCHEMA.inverseOf, OWL.inverseOf),
        ]:
            for first in sorted(vocabulary.objects(each, hint), key=str)[:1]:
                more.add((each, rule, first))
    for instance in INSTANCES:
        more.add((instance, RDF.type, chance.choice(classes)))
        more.add((instance, chance.choice(used), chance.choice(INSTANCES)))
    for _ in range(10):
        more.add((chance.choice(INSTANCES), OWL.sameAs, chance.choice(INSTANCES)))
    return more


def main() -> None:
    vocabulary = Graph().parse(sys.argv[1])
    graph = additions(vocabulary)
    graph.serialize(sys.argv[2], format="nt", encoding="utf-8")
    for rule in RULES:
        graph += vocabulary.triples((None, rule, None))
    owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
    for instance in INSTANCES:
        for kind in graph.objects(instance, RDF.type):
            print(f"<{instance}> <{RDF.type}> <{kind}> .")


if __name__ == "__main__":
    main()
