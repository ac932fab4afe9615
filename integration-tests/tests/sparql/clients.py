"""Uses the SPARQL endpoint at the given URL through SPARQLWrapper and rdflib."""

import sys
from typing import Any

import SPARQLWrapper as wrapper
from rdflib import RDFS, XSD, Dataset, Graph, Literal, Namespace
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore

E = Namespace("http://e/")
LABEL = 'a "copper"\nkettle, é'


def expect(actual: object, expected: object) -> None:
    if actual != expected:
        raise SystemExit(f"expected {expected!r}, got {actual!r}")


def use_sparqlwrapper(url: str) -> None:
    def send(
        text: str, form: str, method: str = "GET", body: str = "urlencoded"
    ) -> Any:
        client = wrapper.SPARQLWrapper(url, returnFormat=form)
        client.setMethod(method)
        client.setRequestMethod(body)
        client.setQuery(f"PREFIX : <{E}> {text}")
        return client.query()

    select = "SELECT ?o { :w :p ?o }"
    for body in ("urlencoded", "postdirectly"):
        send('INSERT DATA { :w :p "é", 1 }', "json", "POST", body)
        send("DELETE WHERE { :w :p 1 }", "json", "POST", body)
        for method in ("GET", "POST"):
            answer = send(select, "json", method, body).convert()
            expect(
                answer["results"]["bindings"],
                [{"o": {"type": "literal", "value": "é"}}],
            )

    document = send(select, "xml").convert()
    expect(document.getElementsByTagName("literal")[0].firstChild.data, "é")
    expect(send(select, "csv").convert().decode(), "o\r\né\r\n")
    expect(send(select, "tsv").convert().decode(), '?o\n"é"\n')
    expect(send("ASK { :w :p ?o }", "json").convert()["boolean"], True)
    triples = {(E.w, E.p, Literal("é"))}
    for form in ("xml", "rdf+xml", "json-ld"):
        expect(set(send("CONSTRUCT WHERE { :w ?p ?o }", form).convert()), triples)
    for form in ("turtle", "n3"):
        expect(set(Graph().parse(data=send("DESCRIBE :w", form).convert())), triples)
    try:
        send("SELECT {", "json")
    except wrapper.SPARQLExceptions.QueryBadFormed:
        send("CLEAR ALL", "json", "POST")
    else:
        raise SystemExit("a malformed query was answered")


def use_rdflib(store: SPARQLUpdateStore) -> None:
    graph = Graph(store, identifier=E.shop)
    triples = {
        (E.kettle, RDFS.label, Literal(LABEL, lang="en")),
        (E.kettle, E.price, Literal("1.50", datatype=XSD.decimal)),
    }
    for triple in triples:
        graph.add(triple)
    expect(set(graph), triples)
    expect(len(graph), 2)
    graph.set((E.kettle, E.price, Literal(2)))
    expect(graph.value(E.kettle, E.price), Literal(2))
    graph.update(
        "DELETE { ?s e:price ?p } INSERT { ?s e:price ?q } "
        "WHERE { ?s e:price ?p BIND(?p + 1 AS ?q) }",
        initNs={"e": E},
    )
    rows = graph.query("SELECT ?o { ?s ?p ?o }", initBindings={"p": E.price})
    expect([list(row.values()) for row in rows.bindings], [[Literal(3)]])
    expect(len(graph.query("CONSTRUCT WHERE { ?s ?p ?o }")), 2)

    default = Graph(store, identifier=DATASET_DEFAULT_GRAPH_ID)
    default.add((E.a, E.p, E.b))
    expect(len(default), 1)
    dataset = Dataset(store)
    expect(len(dataset.graph(E.shop)), 2)
    expect(list(store.contexts()), [E.shop])
    dataset.remove_graph(graph)
    default.remove((None, None, None))
    expect((len(graph), len(default)), (0, 0))


def main(url: str) -> None:
    use_sparqlwrapper(url)
    use_rdflib(SPARQLUpdateStore(url, url))
    use_rdflib(SPARQLUpdateStore(url, url, returnFormat="json", method="POST"))
    print("both clients work")


if __name__ == "__main__":
    main(sys.argv[1])
