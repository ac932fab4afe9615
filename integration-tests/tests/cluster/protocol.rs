//! Nodes in this process, on a bucket in memory: the races that a test can bring about at will.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use quadmill_cluster::{
    BackendOptions, Bucket, Clock, Fault, Member, MemberOptions, ObjectInfo, Retry, Role,
    WRITER_LEASE_RENEWAL,
};
use quadmill_ingest::replay::{self, Input, Options};
use quadmill_storage::{
    Batch, Change, Error, Flavours, Memory, Pattern, Result, Store, Table, Transaction, Write,
    compaction, encoded_ids,
};
use quadmill_upi::Prefix;
use tempfile::TempDir;

pub fn options(name: &str, role: Role) -> MemberOptions {
    let backend = BackendOptions {
        memory: Memory::new(128 << 20).unwrap(),
        create: Some(Flavours::default()),
        refusal: None,
        rewrites: true,
        cache_bytes: 4 << 20,
        commit_interval: Duration::ZERO,
    };
    MemberOptions {
        url: "s3://test".into(),
        name: name.into(),
        role,
        lease: Duration::from_secs(30),
        backend,
    }
}

/// Its time passes only while a node pauses.
#[derive(Default)]
struct Shelf {
    objects: Mutex<BTreeMap<String, Bytes>>,
    now: Mutex<Duration>,
    ignores_conditions: bool,
    /// Files cannot be fetched, though manifests can.
    withholds_files: AtomicBool,
}

impl Clock for Shelf {
    fn now(&self) -> Duration {
        *self.now.lock().unwrap()
    }

    fn pause(&self, time: Duration) {
        *self.now.lock().unwrap() += time;
    }
}

impl Bucket for Shelf {
    fn get(&self, name: &str, bytes: Option<Range<u64>>) -> Result<Option<Bytes>, Fault> {
        if bytes.is_some() && self.withholds_files.load(Relaxed) {
            return Err(Fault { cause: "it is down".into(), is_permanent: false });
        }
        let whole = self.objects.lock().unwrap().get(name).cloned();
        let bytes = bytes.map(|bytes| bytes.start as usize..bytes.end as usize);
        Ok(whole.map(|whole| whole.slice(bytes.unwrap_or(0..whole.len()))))
    }

    fn exists(&self, name: &str) -> Result<bool, Fault> {
        Ok(self.get(name, None)?.is_some())
    }

    fn put(&self, name: &str, content: Bytes) -> Result<(), Fault> {
        self.objects.lock().unwrap().insert(name.into(), content);
        Ok(())
    }

    fn create(&self, name: &str, content: Bytes) -> Result<bool, Fault> {
        let mut objects = self.objects.lock().unwrap();
        let creates = self.ignores_conditions || !objects.contains_key(name);
        objects.extend(creates.then(|| (name.into(), content)));
        Ok(creates)
    }

    fn put_files(&self, folder: &Path, names: &[String], _: Retry<'_>) -> Result<(), Fault> {
        names
            .iter()
            .try_for_each(|name| self.put(name, std::fs::read(folder.join(name)).unwrap().into()))
    }

    fn list(&self, folder: &str, after: Option<&str>) -> Result<Vec<ObjectInfo>, Fault> {
        let names = Vec::from_iter(self.objects.lock().unwrap().keys().cloned()).into_iter();
        let names = names.filter(|name| name.starts_with(folder) && Some(name.as_str()) > after);
        Ok(names.map(|name| ObjectInfo { name, written: Duration::ZERO }).collect())
    }

    fn remove(&self, names: &[String]) -> Result<(), Fault> {
        self.objects.lock().unwrap().retain(|name, _| !names.contains(name));
        Ok(())
    }
}

struct Cluster(Arc<Shelf>, TempDir);

impl Cluster {
    fn on(shelf: Shelf) -> Self {
        Self(Arc::new(shelf), tempfile::tempdir().unwrap())
    }

    fn join(&self, name: &str) -> Result<Member> {
        let (folder, shelf) = (self.1.path().join(name), self.0.clone());
        Member::join(&folder, options(name, Role::Ingest), shelf.clone(), || Ok(shelf))
    }

    fn of_two() -> (Self, Member, Member) {
        let cluster = Self::on(Shelf::default());
        let (one, other) = (cluster.join("one").unwrap(), cluster.join("other").unwrap());
        (cluster, one, other)
    }
}

fn statement(store: &Store, subject: &str, graph: &str) -> Write {
    let mut batch = Batch::default();
    let row = [subject, "<http://e/p>", "<http://e/o>", graph];
    let row = row.map(|text| batch.push_term(store.encoder().encode_text(text), text));
    batch.push(Change::Add, row);
    batch.into()
}

fn count(member: &Member) -> u64 {
    member.store.refresh().unwrap();
    member.store.snapshot().quads(Pattern::default()).unwrap().map(Result::unwrap).count() as u64
}

#[test]
fn a_bucket_that_ignores_create_if_absent_is_refused_and_left_empty() {
    let cluster = Cluster::on(Shelf { ignores_conditions: true, ..Shelf::default() });
    let refusal = cluster.join("one").err().unwrap().to_string();
    assert!(refusal.contains("ignores create-if-absent"), "{refusal}");
    assert!(cluster.0.objects.lock().unwrap().is_empty());
}

#[test]
fn rows_are_encoded_again_under_a_prefix_that_another_node_has_just_registered() {
    let (_cluster, one, other) = Cluster::of_two();
    let write = statement(&one.store, "<http://e/id/7>", "<http://e/g>");
    encoded_ids::register_prefix(&other.store, Prefix::new("http://e/id/", "", "plain").unwrap())
        .unwrap();
    one.store.append(write).unwrap();
    assert_eq!(count(&other), 1);
    let subject = Some(other.store.encoder().encode_text("<http://e/id/7>"));
    assert_eq!(other.store.snapshot().count(Pattern { subject, ..Pattern::default() }).unwrap(), 1);
}

#[test]
fn a_lock_on_graphs_is_refused_only_for_a_change_to_those() {
    let (_cluster, one, other) = Cluster::of_two();
    let race = |theirs: Write| {
        let mut transaction = Transaction::begin(&one.store);
        transaction.lock_reading_graphs(&|it| vec![it.encoder().encode_text("<http://e/g>")])?;
        other.store.append(theirs).unwrap();
        transaction.commit(statement(&one.store, "<http://e/ours>", "<http://e/g>"))
    };
    race(statement(&other.store, "<http://e/g>", "<http://e/elsewhere>")).unwrap();
    let refused = race(statement(&other.store, "<http://e/theirs>", "<http://e/g>"));
    assert!(matches!(refused, Err(Error::LostRace(_))));
}

#[test]
fn a_writer_lease_holds_others_back_until_it_expires_and_then_cannot_commit() {
    let (cluster, one, other) = Cluster::of_two();
    let mut transaction = Transaction::begin(&one.store);
    transaction.lock().unwrap();
    other.store.append(statement(&other.store, "<http://e/theirs>", "<http://e/g>")).unwrap();
    assert!(cluster.0.now() >= 5 * WRITER_LEASE_RENEWAL);
    let refused = transaction.commit(statement(&one.store, "<http://e/ours>", "<http://e/g>"));
    assert!(matches!(refused, Err(Error::LostRace(_))));
    assert_eq!(count(&one), 1);

    Transaction::begin(&one.store).lock().unwrap();
    let before = cluster.0.now();
    other.store.append(statement(&other.store, "<http://e/next>", "<http://e/g>")).unwrap();
    assert_eq!(cluster.0.now(), before, "a lease that was given up held the other back");
}

#[test]
fn a_write_is_refused_once_its_precondition_is_untrue() {
    let (_cluster, one, other) = Cluster::of_two();
    let (mut ours, mut theirs) =
        (statement(&one.store, "<http://e/s>", "<http://e/g>"), Write::default());
    ours.provided((Table::Sources, b"key"), None, "it was set");
    theirs.put(Table::Sources, b"key", vec![1]);
    other.store.append(theirs).unwrap();
    assert!(one.store.append(ours).unwrap_err().to_string().contains("it was set"));
    assert_eq!(count(&other), 0);
}

#[test]
fn what_a_status_shows_needs_no_bucket() {
    let (cluster, one, other) = Cluster::of_two();
    let withhold = |files| cluster.0.withholds_files.store(files, Relaxed);
    let mut write = Write::default();
    for table in [Table::Namespaces, Table::Sources, Table::Freetext] {
        write.put(table, b"key", vec![table as u8]);
    }
    withhold(true);
    one.store.append(write).unwrap();
    assert!(matches!(other.poll(), Err(Error::Remote(_))));
    assert_eq!(other.store.snapshot().record(Table::Sources, b"key").unwrap(), None);

    withhold(false);
    other.poll().unwrap();
    let late = cluster.join("late").unwrap();
    withhold(true);
    for snapshot in [&one, &other, &late].map(|member| member.store.snapshot()) {
        for table in [Table::Sources, Table::Freetext] {
            let all = Vec::from_iter(snapshot.records(table, &[]).unwrap().map(Result::unwrap));
            assert_eq!(all, [(b"key".to_vec(), vec![table as u8])]);
            assert_eq!(snapshot.record(table, b"key").unwrap(), Some(vec![table as u8]));
            assert_eq!(snapshot.record(table, b"ke").unwrap(), None);
        }
    }
    assert!(one.store.snapshot().record(Table::Namespaces, b"key").is_err());
}

#[test]
fn replaced_files_stay_for_a_reader_and_go_after_it() {
    let (_cluster, one, other) = Cluster::of_two();
    for subject in ["<http://e/a>", "<http://e/b>"] {
        one.store.append(statement(&one.store, subject, "<http://e/g>")).unwrap();
    }
    compaction::resolve_all(&one.store, &Default::default()).unwrap();
    other.poll().unwrap();
    let reader = other.store.snapshot();
    let names = Vec::from_iter(reader.layout().chunks.into_iter().map(|chunk| chunk.name));
    compaction::merge_chunks(&one.store, &names, &Default::default()).unwrap();
    let rounds =
        || (0..5).map(|_| other.renew().and_then(|_| one.collect()).unwrap()).sum::<usize>();
    assert_eq!(rounds(), 0);
    assert_eq!(reader.quads(Pattern::default()).unwrap().map(Result::unwrap).count(), 2);
    drop(reader);
    assert_eq!(rounds(), 10);
    assert_eq!(count(&other), 2);
}

#[test]
fn a_transaction_that_spilled_is_read_through_a_cache_smaller_than_the_store() {
    let (cluster, one, other) = Cluster::of_two();
    let mut random = fastrand::Rng::with_seed(1);
    let line = |_| {
        let text = String::from_iter(std::iter::repeat_with(|| random.alphanumeric()).take(10_000));
        format!("<http://e/s> <http://e/p> \"{text}\" .\n")
    };
    let (text, options) =
        (String::from_iter((0..1200).map(line)), Options { atomic: true, ..Options::default() });
    replay::replay(&one.store, &Input::pipe(&options), text.as_bytes()).unwrap();
    other.poll().unwrap();
    let snapshot = other.store.snapshot();
    assert!(snapshot.layout().chunks.len() > 1, "nothing spilled");
    let found = snapshot.statements(Pattern::default(), None).unwrap();
    assert_eq!(found.map(|found| found.unwrap().ids.len()).sum::<usize>(), 1200);

    let stored: usize = cluster.0.objects.lock().unwrap().values().map(Bytes::len).sum();
    let local = |name| {
        let entries = walkdir::WalkDir::new(cluster.1.path().join(name)).into_iter().flatten();
        entries
            .filter(|it| it.file_type().is_file())
            .map(|it| it.metadata().unwrap().len())
            .sum::<u64>()
    };
    assert!(stored > 8 << 20 && local("other") < 5 << 20, "{stored}, {}", local("other"));
    assert!(local("one") < 1 << 20, "drafts stayed");
}
