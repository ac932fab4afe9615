import java.net.URI;
import org.apache.jena.http.auth.AuthEnv;
import org.apache.jena.query.Dataset;
import org.apache.jena.query.DatasetFactory;
import org.apache.jena.query.ReadWrite;
import org.apache.jena.rdf.model.Model;
import org.apache.jena.rdfconnection.RDFConnection;
import org.apache.jena.rdfconnection.RDFConnectionRemote;
import org.apache.jena.riot.Lang;
import org.apache.jena.riot.RDFParser;
import org.apache.jena.sparql.engine.http.QueryExceptionHTTP;
import org.apache.jena.system.Txn;

/** A user's day with Jena's RDFConnection. The arguments are a daemon's URL and a token. */
public final class JenaDay {
  private static final String SHOP = "http://e/shop";
  private static final String PREFIXES =
      "PREFIX : <http://e/> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#> ";

  private JenaDay() {}

  public static void main(String[] arguments) {
    AuthEnv.get().registerUsernamePassword(URI.create(arguments[0]), "anyone", arguments[1]);
    for (String place : new String[] {"", "/repositories/main"}) {
      try (RDFConnection store =
          RDFConnectionRemote.service(arguments[0] + place)
              .queryEndpoint("sparql")
              .updateEndpoint("sparql")
              .gspEndpoint("store")
              .build()) {
        day(store);
      }
    }
    System.out.println("the day is done");
  }

  private static void day(RDFConnection store) {
    Model catalogue =
        turtle(":kettle rdfs:label 'Kessel'@de ; :price 30 ; :part [ :weight 1.50 ] .");
    store.load(catalogue);
    store.put(SHOP, turtle(":pan :price 12 ."));
    assert store.fetch().isIsomorphicWith(catalogue);
    assert store.fetch(SHOP).size() == 1;

    assert price(store) == 30;
    assert store.queryAsk(PREFIXES + "ASK { GRAPH :shop { :pan :price 12 } }");
    assert store.queryConstruct("CONSTRUCT WHERE { ?s ?p ?o }").isIsomorphicWith(catalogue);
    assert store.queryDescribe("DESCRIBE <http://e/kettle>").size() >= 3;
    try {
      store.queryAsk("ASK { SERVICE <urn:nowhere> { ?s ?p ?o } }");
      assert false;
    } catch (QueryExceptionHTTP expected) {
      assert expected.getStatusCode() == 403 : expected.getStatusCode();
    }

    String raise =
        PREFIXES
            + "DELETE { :kettle :price ?old } INSERT { :kettle :price ?new } WHERE { :kettle :price"
            + " ?old BIND(?old + 5 AS ?new) }";
    Txn.executeWrite(store, () -> store.update(raise));
    assert price(store) == 35;
    // Jena's transactions are a lock in the client. A request is what commits or fails as one.
    store.begin(ReadWrite.WRITE);
    try {
      store.update(raise + "; LOAD <urn:nowhere>");
      assert false;
    } catch (org.apache.jena.atlas.web.HttpException expected) {
      store.abort();
    }
    assert price(store) == 35;

    Dataset all = store.fetchDataset();
    assert all.getDefaultModel().size() == 4 && all.getNamedModel(SHOP).size() == 1;
    store.delete(SHOP);
    assert !store.queryAsk("ASK { GRAPH ?g { ?s ?p ?o } }");
    store.putDataset(DatasetFactory.create());
    assert store.fetch().isEmpty();
  }

  private static int price(RDFConnection store) {
    int[] price = {0};
    store.querySelect(
        PREFIXES + "SELECT ?n { :kettle :price ?n }",
        row -> price[0] += row.getLiteral("n").getInt());
    return price[0];
  }

  private static Model turtle(String text) {
    return RDFParser.fromString(PREFIXES + text, Lang.TURTLE).toModel();
  }
}
