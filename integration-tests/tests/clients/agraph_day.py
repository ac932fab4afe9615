"""A user's day with agraph-python. The arguments are a daemon's URL and a token."""

import sys
from collections.abc import Callable
from typing import Any

from franz.miniclient.request import RequestError  # type: ignore[import-untyped]
from franz.openrdf.connect import ag_connect  # type: ignore[import-untyped]

E = "http://e/"
XSD = "http://www.w3.org/2001/XMLSchema#"
LABEL = "<http://www.w3.org/2000/01/rdf-schema#label>"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
FAMILY = """
    @prefix e: <http://e/> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    e:ann e:child e:bob ; e:age 61 ; a e:Gardener ; rdfs:label "Ann grows red oaks" .
    e:bob e:child e:cat ; e:age 35 .
    e:cat e:age 9 .
    e:Gardener rdfs:subClassOf e:Person .
"""


def connect(**options: Any) -> Any:
    return ag_connect(
        "family", host=sys.argv[1], user="anyone", password=sys.argv[2], **options
    )


def refused(words: str, call: Callable[[], object]) -> None:
    try:
        call()
    except RequestError as error:
        assert words in str(error), error
    else:
        raise AssertionError(f"no refusal with {words!r}")


def names(rows: Any, variable: str = "x") -> list[str]:
    return sorted(row[variable].getLocalName() for row in rows)


def select(store: Any, text: str, infer: bool = False) -> list[str]:
    prepared = store.prepareTupleQuery(
        "PROLOG" if text.startswith("(") else "SPARQL", text
    )
    prepared.setIncludeInferred(infer)
    return names(prepared.evaluate())


def subjects(statements: Any) -> list[str]:
    return sorted(each.getSubject().getLocalName() for each in statements)


def load(store: Any) -> None:
    store.addData(FAMILY)
    dan, age, extra = (store.createURI(E + name) for name in ["dan", "age", "extra"])
    store.add(dan, age, store.createLiteral(4), extra)
    node = store.createBNode()
    store.addTriples([(node, LABEL, store.createLiteral("é\n", language="fr"))])
    assert (store.size(), store.size(extra)) == (10, 1)
    assert store.getContextIDs() == [extra]
    assert [each.getObject().getLabel() for each in store.getStatements(node)] == [
        "é\n"
    ]
    store.remove(node, None, None)

    assert subjects(store.getStatements(None, age, store.createRange(5, 40))) == [
        "bob",
        "cat",
    ]
    assert len(store.getStatements(None, age, None, limit=2, offset=3).asList()) == 1
    [found] = store.getStatements(dan, tripleIDs=True).asList()
    assert subjects(store.getStatementsById([found.getTripleID()])) == ["dan"]
    store.removeQuadsByID([found.getTripleID()])
    assert store.size() == 8


def query(store: Any) -> None:
    store.setNamespace("e", E)
    assert store.getNamespace("e") == E and store.getNamespaces()["e"] == E
    children = store.prepareTupleQuery(query="SELECT ?x { ?parent e:child ?x }")
    assert names(children.evaluate()) == ["bob", "cat"]
    children.setBinding("parent", store.createURI(E + "bob"))
    assert names(children.evaluate()) == ["cat"] and children.evaluate(count=True) == 1
    assert store.executeBooleanQuery("ASK { e:cat e:age 9 }")
    assert subjects(store.executeGraphQuery("CONSTRUCT WHERE { ?s e:child ?o }")) == [
        "ann",
        "bob",
    ]
    store.executeUpdate("DELETE DATA { e:cat e:age 9 }; INSERT DATA { e:cat e:age 10 }")
    assert store.executeBooleanQuery("ASK { e:cat e:age 10 }")
    refused("never closed", lambda: store.executeTupleQuery("SELECT ?x {"))

    people = "SELECT ?x { ?x a e:Person }"
    assert select(store, people) == []
    assert select(store, people, infer=True) == ["ann"]
    inferred = store.getStatements(
        None, TYPE, store.createURI(E + "Person"), includeInferred=True
    )
    assert subjects(inferred) == ["ann"]


def transact(store: Any, other: Any) -> None:
    statement = (f"<{E}eve>", f"<{E}age>", store.createLiteral(20))
    with store.session():
        store.addTriple(*statement)
        assert (store.size(), other.size()) == (9, 8)
        store.rollback()
        assert store.size() == 8
        store.addTriple(*statement)
        store.commit()
        assert other.size() == 9

        assert store.size() == 9
        store.removeTriples(*statement)
        other.addTriple(f"<{E}fay>", f"<{E}age>", store.createLiteral(2))
        refused("conflict", store.commit)
        assert store.size() == 10


def change_settings_in_a_session(store: Any) -> None:
    with store.session():
        store.registerEncodedIdPrefix(E + "bill", "[0-9]{4}")
        [bill] = store.allocateEncodedIds(E + "bill")
        store.addTriple(bill, f"<{E}total>", store.createLiteral("five"))
        assert subjects(store.getStatements(bill)) == ["bill@@0000"]
        store.commit()
        store.removeTriples(bill, None, None)
        store.commit()
    assert subjects(store.getStatements(None, f"<{E}total>")) == []


def keep_an_id_past_its_commit(store: Any, other: Any) -> None:
    with store.session():
        store.addTriple(f"<{E}mine>", f"<{E}marks>", f"<{E}it>")
        [mine] = store.getStatements(f"<{E}mine>", tripleIDs=True)
        assert subjects(store.getStatementsById([mine.getTripleID()])) == ["mine"]
        other.addTriple(f"<{E}theirs>", f"<{E}marks>", f"<{E}it>")
        store.commit()
        store.removeQuadsByID([mine.getTripleID()])
        store.commit()
    assert subjects(store.getStatements(None, f"<{E}marks>")) == ["mine", "theirs"]


def prolog(store: Any) -> None:
    assert select(store, "(select (?x) (q ?x !e:age ?age) (> ?age 30))") == [
        "ann",
        "bob",
    ]
    assert select(store, "(select (?x) (q ?x !rdf:type !e:Person))", infer=True) == [
        "ann"
    ]
    with store.session():
        store.setNamespace("kin", E)
        store.addRules(
            """(<-- (ancestor ?a ?b) (q ?a !kin:child ?b))
               (<- (ancestor ?a ?c) (ancestor ?a ?b) (q ?b !kin:child ?c))"""
        )
        assert select(store, "(select (?x) (ancestor !e:ann ?x))") == ["bob", "cat"]
        refused("cousin", lambda: select(store, "(select (?x) (cousin ?x ?))"))


def search(store: Any) -> None:
    store.createFreeTextIndex("labels", predicates=[store.createURI(LABEL[1:-1])])
    assert store.listFreeTextIndices() == ["labels"]
    assert list(
        map(str, store.getFreeTextIndexConfiguration("labels")["predicates"])
    ) == [LABEL]
    assert [hit[0] for hit in store.evalFreeTextSearch("oak*", index="labels")] == [
        f"<{E}ann>"
    ]
    assert names(
        store.executeTupleQuery("SELECT ?x { ?x fti:match ('red' 'labels') }")
    ) == ["ann"]
    label = [store.createURI(LABEL[1:-1])]
    store.createFreeTextIndex("folded", predicates=label, wordFilters=["drop-accents"])
    store.createFreeTextIndex("plain", predicates=label)
    assert len(store.evalFreeTextSearch("öaks", index="folded")) == 1
    store.deleteFreeTextIndex("folded")
    assert store.evalFreeTextSearch("öaks", index="plain") == []
    store.deleteFreeTextIndex("plain")
    store.deleteFreeTextIndex("labels")
    assert store.listFreeTextIndices() == []


def manage(store: Any) -> None:
    store.registerDatatypeMapping(
        predicate=store.createURI(E + "height"), nativeType=int
    )
    store.addTriple(f"<{E}ann>", f"<{E}height>", store.createLiteral("170"))
    tall = store.getStatements(None, f"<{E}height>", store.createRange(150, 200))
    assert subjects(tall) == ["ann"]

    store.registerEncodedIdPrefix(E + "order", "[0-9]{4}")
    assert E + "order" in [it.prefix for it in store.listEncodedIdPrefixes()]
    assert store.allocateEncodedIds(E + "order", 2) == [
        f"<{E}order@@000{n}>" for n in [0, 1]
    ]

    assert "gospi" in store.listIndices() and "i" in store.listValidIndices()
    store.dropIndex("gospi")
    assert "gospi" not in store.listIndices()
    store.addIndex("gospi")
    store.optimizeIndices(wait=True)
    store.deleteDuplicates("spog")
    refused("does not support tuning caches", store.warmup)
    store.clear()
    assert store.isEmpty()


def main() -> None:
    with connect(create=True) as store, connect() as other:
        load(store)
        query(store)
        transact(store, other)
        change_settings_in_a_session(store)
        keep_an_id_past_its_commit(store, other)
        prolog(store)
        search(store)
        manage(store)
    with connect(clear=True) as store:
        assert store.size() == 0
    print("the day is done")


if __name__ == "__main__":
    main()
