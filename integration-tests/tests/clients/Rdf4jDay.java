import static org.eclipse.rdf4j.model.util.Values.bnode;
import static org.eclipse.rdf4j.model.util.Values.iri;
import static org.eclipse.rdf4j.model.util.Values.literal;

import java.io.StringReader;
import java.util.List;
import java.util.Set;
import org.eclipse.rdf4j.common.transaction.IsolationLevels;
import org.eclipse.rdf4j.model.IRI;
import org.eclipse.rdf4j.model.Resource;
import org.eclipse.rdf4j.model.Statement;
import org.eclipse.rdf4j.model.Value;
import org.eclipse.rdf4j.model.vocabulary.RDF;
import org.eclipse.rdf4j.model.vocabulary.RDF4J;
import org.eclipse.rdf4j.model.vocabulary.RDFS;
import org.eclipse.rdf4j.model.vocabulary.XSD;
import org.eclipse.rdf4j.query.MalformedQueryException;
import org.eclipse.rdf4j.query.QueryEvaluationException;
import org.eclipse.rdf4j.query.QueryResults;
import org.eclipse.rdf4j.query.TupleQuery;
import org.eclipse.rdf4j.query.Update;
import org.eclipse.rdf4j.query.impl.SimpleDataset;
import org.eclipse.rdf4j.repository.RepositoryConnection;
import org.eclipse.rdf4j.repository.RepositoryException;
import org.eclipse.rdf4j.repository.http.HTTPRepository;
import org.eclipse.rdf4j.rio.RDFFormat;
import org.eclipse.rdf4j.rio.RDFParseException;

/** A user's day with RDF4J's own client. The arguments are a daemon's URL and a token. */
public final class Rdf4jDay {
  private static final IRI KETTLE = iri("http://e/kettle");
  private static final IRI PAN = iri("http://e/pan");
  private static final IRI PRICE = iri("http://e/price");
  private static final IRI SHOP = iri("http://e/shop");
  private static final String CATALOGUE =
      """
      @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
      <kettle> a <Kettle> ; rdfs:label "Kessel"@de ; <price> 30 .
      <Kettle> rdfs:subClassOf <Cookware> .
      """;

  private Rdf4jDay() {}

  public static void main(String[] arguments) throws Exception {
    HTTPRepository repository = new HTTPRepository(arguments[0], "main");
    repository.setUsernameAndPassword("anyone", arguments[1]);
    assert repository.isWritable();
    try (RepositoryConnection one = repository.getConnection();
        RepositoryConnection other = repository.getConnection()) {
      load(one);
      query(one);
      update(one);
      transact(one, other);
      one.clear(SHOP);
      assert one.size(SHOP) == 0 && one.size() > 0;
      one.clear();
      assert other.isEmpty();
    }
    repository.shutDown();
    System.out.println("the day is done");
  }

  private static void load(RepositoryConnection store) throws Exception {
    store.add(new StringReader(CATALOGUE), "http://e/", RDFFormat.TURTLE, SHOP);
    Value odd = literal("007", XSD.INT);
    store.add(PAN, PRICE, odd);
    store.add(bnode("handle"), RDFS.LABEL, literal("a \"long\" handle\n\ud83c\udf73"));
    assert store.size() == 6 && store.size(SHOP) == 4 && store.size((Resource) null) == 2;
    assert QueryResults.asList(store.getContextIDs()).equals(List.of(SHOP));
    assert objects(store, PAN, PRICE).equals(List.of(odd));
    assert objects(store, bnode("handle"), null).get(0).stringValue().endsWith("\n\ud83c\udf73");
    Statement priced = QueryResults.asList(store.getStatements(KETTLE, PRICE, null)).get(0);
    assert SHOP.equals(priced.getContext());
    assert store.hasStatement(KETTLE, RDF.TYPE, iri("http://e/Cookware"), true);
    assert !store.hasStatement(KETTLE, RDF.TYPE, iri("http://e/Cookware"), false);

    store.setNamespace("e", "http://e/");
    assert "http://e/".equals(store.getNamespace("e")) && store.getNamespace("none") == null;
    assert store.getNamespaces().stream().anyMatch(it -> it.getPrefix().equals("e"));
    try {
      store.add(new StringReader("<a:s> <a:p> 1 . <a:s> oops"), "", RDFFormat.TURTLE);
      assert false;
    } catch (RDFParseException expected) {
      assert store.size() == 6;
    }
  }

  private static void query(RepositoryConnection store) {
    TupleQuery prices = store.prepareTupleQuery("SELECT ?price { ?item e:price ?price }");
    assert QueryResults.asList(prices.evaluate()).size() == 2;
    prices.setBinding("item", PAN);
    assert QueryResults.singleResult(prices.evaluate())
        .getValue("price")
        .equals(literal("007", XSD.INT));
    prices.clearBindings();
    SimpleDataset shop = new SimpleDataset();
    shop.addDefaultGraph(SHOP);
    prices.setDataset(shop);
    assert QueryResults.singleResult(prices.evaluate())
        .getValue("price")
        .stringValue()
        .equals("30");

    assert store.prepareBooleanQuery("ASK { ?item a e:Cookware }").evaluate();
    String construct = "CONSTRUCT { ?s e:name ?o } { ?s rdfs:label ?o }";
    Set<Value> names =
        QueryResults.asModel(store.prepareGraphQuery(construct).evaluate()).objects();
    assert names.size() == 2 && names.contains(literal("Kessel", "de"));
    try {
      store.prepareTupleQuery("SELECT ?s { ?s").evaluate().close();
      assert false;
    } catch (QueryEvaluationException expected) {
      assert expected.getCause() instanceof MalformedQueryException;
    }
  }

  private static void update(RepositoryConnection store) {
    Update reprice =
        store.prepareUpdate(
            "DELETE { ?s e:price ?old } INSERT { ?s e:price ?new } WHERE { ?s e:price ?old }");
    reprice.setBinding("s", KETTLE);
    reprice.setBinding("new", literal(35));
    reprice.execute();
    assert objects(store, KETTLE, PRICE).equals(List.of(literal(35)));
    store.remove(bnode("handle"), null, null);
    store.remove(PAN, PRICE, literal("007", XSD.INT));
    assert store.size() == 4;
    store.removeNamespace("e");
    assert store.getNamespace("e") == null;
  }

  private static void transact(RepositoryConnection one, RepositoryConnection other) {
    one.begin(IsolationLevels.SERIALIZABLE);
    one.add(PAN, PRICE, literal(1), RDF4J.NIL);
    assert one.hasStatement(PAN, PRICE, literal(1), false, (Resource) null);
    assert one.hasStatement(PAN, PRICE, literal(1), false, RDF4J.NIL);
    one.remove(PAN, PRICE, literal(1), RDF4J.NIL);
    one.prepareUpdate("").execute();
    one.add(PAN, PRICE, literal(12), SHOP);
    one.prepareUpdate("INSERT DATA { <http://e/pan> rdfs:label 'pan' }").execute();
    assert one.size() == 6 && other.size() == 4;
    assert one.prepareBooleanQuery("ASK { ?s rdfs:label 'pan' }").evaluate();
    one.rollback();
    assert one.size() == 4;

    one.begin();
    one.remove(KETTLE, PRICE, null);
    one.add(KETTLE, PRICE, literal(40));
    assert objects(other, KETTLE, PRICE).equals(List.of(literal(35)));
    one.commit();
    assert objects(other, KETTLE, PRICE).equals(List.of(literal(40)));

    one.begin();
    one.add(PAN, PRICE, objects(one, KETTLE, PRICE).get(0));
    other.add(KETTLE, PRICE, literal(41));
    try {
      one.commit();
      assert false;
    } catch (RepositoryException expected) {
      assert expected.getMessage().contains("conflict") : expected.getMessage();
      one.rollback();
    }
    assert objects(one, PAN, PRICE).isEmpty();
  }

  private static List<Value> objects(RepositoryConnection store, Resource subject, IRI predicate) {
    List<Statement> found = QueryResults.asList(store.getStatements(subject, predicate, null));
    return found.stream().map(Statement::getObject).toList();
  }
}
