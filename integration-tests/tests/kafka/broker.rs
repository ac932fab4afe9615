//! The two brokers that tests use, and the clients that stand in for other people's.

use std::cell::RefCell;
use std::future::Future;
use std::net::TcpListener;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use rdkafka::admin::{
    AdminClient, AdminOptions, AlterConfig, NewPartitions, NewTopic, ResourceSpecifier,
    TopicReplication,
};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::message::{DeliveryResult, Header, OwnedHeaders, OwnedMessage};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{
    BaseProducer, BaseRecord, DefaultProducerContext, Producer, ProducerContext,
};
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};
use rdkafka::{ClientConfig, ClientContext, Offset, TopicPartitionList};

use crate::support::{PATIENCE, wait_for, wait_until};

/// The first of four ports in a row. They lie below those that clients are given, so none is taken
/// while a broker is down.
pub fn free_ports() -> u16 {
    // Brokers take seconds to bind, so tests that run together must not choose at random.
    static NEXT: LazyLock<AtomicU16> = LazyLock::new(|| fastrand::u16(..250).into());
    let is_free = |port| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let mut ports = (0..250).map(|_| 21_000 + NEXT.fetch_add(1, Ordering::SeqCst) % 250 * 4);
    ports.find(|port| (*port..port + 4).all(is_free)).unwrap()
}

pub struct Kafka {
    pub address: String,
    mock: Option<MockCluster<'static, DefaultProducerContext>>,
    made: RefCell<Vec<String>>,
}

impl Kafka {
    /// librdkafka's mock broker, inside the test.
    pub fn mock() -> Self {
        let mock = MockCluster::new(1).unwrap();
        Self { address: mock.bootstrap_servers(), mock: Some(mock), made: RefCell::default() }
    }

    /// The Apache Kafka that `scripts/kafka` started for the second tier.
    pub fn apache() -> Self {
        let address = std::env::var("QUADMILL_KAFKA");
        Self::at(address.expect("second-tier tests need QUADMILL_KAFKA to be set; see .ci/run"))
    }

    pub fn at(address: String) -> Self {
        Self { address, mock: None, made: RefCell::default() }
    }

    pub fn is_mock(&self) -> bool {
        self.mock.is_some()
    }

    pub fn controls(&self) -> &MockCluster<'static, DefaultProducerContext> {
        self.mock.as_ref().unwrap()
    }

    /// While it is down, the mock hangs up on every request. Its own `broker_down` aborts once
    /// a child process has inherited its socket.
    pub fn set_down(&self, down: bool) {
        use RDKafkaApiKey::{ApiVersion, Fetch, ListOffsets, Metadata};
        for request in [ApiVersion, Metadata, ListOffsets, Fetch] {
            self.controls().clear_request_errors(request);
            if down {
                let errors = [RDKafkaRespErr::RD_KAFKA_RESP_ERR__TRANSPORT; 10_000];
                self.controls().request_errors(request, &errors);
            }
        }
    }

    fn config(&self, settings: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.address);
        for (name, value) in settings {
            config.set(*name, *value);
        }
        config
    }

    fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.config(&[]).create().unwrap()
    }

    /// A name that no other test uses.
    pub fn unique_name() -> String {
        format!("test-{:016x}", fastrand::u64(..))
    }

    pub fn topic(&self, partitions: i32) -> Topic {
        self.create(&Self::unique_name(), partitions, &[])
    }

    pub fn create(&self, name: &str, partitions: i32, settings: &[(&str, &str)]) -> Topic {
        if let Some(mock) = &self.mock {
            mock.create_topic(name, partitions, 1).unwrap();
        } else {
            let topic = NewTopic::new(name, partitions, TopicReplication::Fixed(1));
            self.submit(topic, settings);
            self.made.borrow_mut().push(name.to_owned());
            self.await_partition(name, partitions - 1);
        }
        self.open(name, &[])
    }

    fn submit<'a>(&self, topic: NewTopic<'a>, settings: &[(&'a str, &'a str)]) {
        let topic = settings.iter().fold(topic, |topic, (key, value)| topic.set(key, value));
        let created = block_on(self.admin().create_topics([&topic], &AdminOptions::new()));
        created.unwrap().remove(0).unwrap();
    }

    /// A topic with these brokers for each partition. It lasts as long as they do.
    pub fn create_on(&self, replicas: &[&[i32]], settings: &[(&str, &str)]) -> Topic {
        let (name, count) = (Self::unique_name(), replicas.len() as i32);
        self.submit(NewTopic::new(&name, count, TopicReplication::Variable(replicas)), settings);
        (0..count).for_each(|partition| self.await_partition(&name, partition));
        self.open(&name, &[])
    }

    /// Waits until every replica is in sync.
    pub fn await_replicas(&self, topic: &Topic) {
        let client: BaseConsumer = self.config(&[]).create().unwrap();
        wait_until("the replicas", || {
            client.fetch_metadata(Some(&topic.name), Duration::from_secs(5)).is_ok_and(|all| {
                all.topics()[0].partitions().iter().all(|it| it.isr().len() == it.replicas().len())
            })
        });
    }

    /// Where the committed messages of partition 0 end.
    pub fn end(&self, topic: &Topic) -> Option<i64> {
        let client: BaseConsumer = self.config(&[]).create().unwrap();
        Some(client.fetch_watermarks(&topic.name, 0, Duration::from_secs(5)).ok()?.1)
    }

    /// Waits until every transaction in partition 0 has its marker.
    pub fn await_transactions(&self, topic: &Topic) {
        let all: BaseConsumer =
            self.config(&[("isolation.level", "read_uncommitted")]).create().unwrap();
        wait_until("the transactions to end", || {
            let written = all.fetch_watermarks(&topic.name, 0, Duration::from_secs(5));
            written.is_ok_and(|(_, written)| self.end(topic) >= Some(written))
        });
    }

    /// Gives a topic this setting, and the default of every other.
    pub fn set(&self, topic: &Topic, key: &str, value: &str) {
        let (admin, options) = (self.admin(), AdminOptions::new());
        let resource = ResourceSpecifier::Topic(&topic.name);
        let change = AlterConfig::new(resource).set(key, value);
        block_on(admin.alter_configs([&change], &options)).unwrap().remove(0).unwrap();
        wait_until("the setting", || {
            let all = block_on(admin.describe_configs([&resource], &options)).unwrap().remove(0);
            all.unwrap().get(key).unwrap().value.as_deref() == Some(value)
        });
    }

    pub fn delete_group(&self, group: &str) {
        wait_until("the group to go", || {
            let deleted = block_on(self.admin().delete_groups(&[group], &AdminOptions::new()));
            deleted.is_ok_and(|all| all[0].is_ok())
        });
    }

    fn await_partition(&self, name: &str, partition: i32) {
        let client: BaseConsumer = self.config(&[]).create().unwrap();
        wait_until("the partition's leader", || {
            client.fetch_metadata(Some(name), PATIENCE).is_ok()
                && client.fetch_watermarks(name, partition, Duration::from_secs(2)).is_ok()
        });
    }

    /// A new producer for a topic.
    pub fn open(&self, name: &str, settings: &[(&str, &str)]) -> Topic {
        let mut config = self.config(&[("enable.idempotence", "true"), ("linger.ms", "1")]);
        config.extend(settings.iter().map(|(key, value)| (key.to_string(), value.to_string())));
        Topic {
            name: name.to_owned(),
            brokers: self.address.clone(),
            producer: config.create_with_context(MustDeliver).unwrap(),
        }
    }

    /// Deletes a topic and makes it again, empty.
    pub fn recreate(&self, topic: Topic, partitions: i32) -> Topic {
        let name = topic.name.clone();
        drop(topic);
        let deleted = block_on(self.admin().delete_topics(&[&name], &AdminOptions::new()));
        deleted.unwrap().remove(0).unwrap();
        self.made.borrow_mut().retain(|made| *made != name);
        self.create(&name, partitions, &[])
    }

    pub fn grow(&self, topic: &Topic, partitions: i32) -> Topic {
        let wanted = NewPartitions::new(&topic.name, partitions as usize);
        let grown = block_on(self.admin().create_partitions([&wanted], &AdminOptions::new()));
        grown.unwrap().remove(0).unwrap();
        self.await_partition(&topic.name, partitions - 1);
        self.open(&topic.name, &[])
    }

    /// Expires the messages of partition 0 before `offset`.
    pub fn expire(&self, topic: &Topic, offset: i64) {
        let list = at(&topic.name, Offset::Offset(offset));
        block_on(self.admin().delete_records(&list, &AdminOptions::new())).unwrap();
    }

    fn consumer(&self, group: &str) -> BaseConsumer {
        let settings = [
            ("group.id", group),
            ("enable.auto.commit", "false"),
            ("enable.partition.eof", "true"),
        ];
        self.config(&settings).create().unwrap()
    }

    /// The offset that `group` has for partition 0.
    pub fn committed(&self, group: &str, topic: &Topic) -> Option<i64> {
        let list =
            self.consumer(group).committed_offsets(at(&topic.name, Offset::Invalid), PATIENCE);
        list.ok()?.elements()[0].offset().to_raw().filter(|offset| *offset >= 0)
    }

    /// What partition 0 holds now.
    pub fn read(&self, topic: &Topic) -> Vec<OwnedMessage> {
        let consumer = self.consumer("tests");
        consumer.assign(&at(&topic.name, Offset::Beginning)).unwrap();
        let next =
            || wait_for("a message or the end", || consumer.poll(Duration::from_millis(100)));
        std::iter::from_fn(|| Some(next().ok()?.detach())).collect()
    }

    /// What partition 0 holds once that is at least `count` messages.
    pub fn read_at_least(&self, topic: &Topic, count: usize) -> Vec<OwnedMessage> {
        wait_for("the messages", || Some(self.read(topic)).filter(|all| all.len() >= count))
    }
}

impl Drop for Kafka {
    fn drop(&mut self) {
        let made = self.made.take();
        let names: Vec<_> = made.iter().map(String::as_str).collect();
        if !names.is_empty() {
            let _ = block_on(self.admin().delete_topics(&names, &AdminOptions::new()));
        }
    }
}

fn at(topic: &str, offset: Offset) -> TopicPartitionList {
    let mut list = TopicPartitionList::new();
    list.add_partition_offset(topic, 0, offset).unwrap();
    list
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}

pub struct MustDeliver;

impl ClientContext for MustDeliver {}

impl ProducerContext for MustDeliver {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            panic!("the test could not send a message: {error}");
        }
    }
}

/// A message to send; by default a null value with no key, to partition 0.
#[derive(Clone, Default)]
pub struct Note {
    pub partition: i32,
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub headers: OwnedHeaders,
    pub timestamp: Option<i64>,
}

pub fn note(value: impl AsRef<[u8]>) -> Note {
    Note { value: Some(value.as_ref().to_vec()), ..Note::default() }
}

impl Note {
    pub fn to(self, partition: i32) -> Self {
        Self { partition, ..self }
    }

    pub fn key(self, key: impl AsRef<[u8]>) -> Self {
        let key = Some(key.as_ref().to_vec());
        Self { key, ..self }
    }

    pub fn header(self, key: &str, value: &str) -> Self {
        let headers = self.headers.insert(Header { key, value: Some(value) });
        Self { headers, ..self }
    }

    pub fn typed(self, content_type: &str) -> Self {
        self.header("Content-Type", content_type)
    }

    /// Adds a header whose name is not UTF-8, which the rdkafka crate cannot express.
    #[allow(unsafe_code)]
    pub fn garbled_header(self) -> Self {
        let list = std::ptr::from_ref(self.headers.as_borrowed()).cast_mut().cast();
        // SAFETY: the crate's borrowed headers are the address of librdkafka's list, which is ours.
        unsafe {
            rdkafka::bindings::rd_kafka_header_add(
                list,
                c"\xff\xfe".as_ptr(),
                2,
                std::ptr::null(),
                0,
            )
        };
        self
    }
}

pub struct Topic {
    pub name: String,
    pub brokers: String,
    pub producer: BaseProducer<MustDeliver>,
}

impl Topic {
    /// Returns when the broker has them all.
    pub fn send(&self, notes: impl IntoIterator<Item = Note>) {
        for note in notes {
            let mut record =
                BaseRecord::to(&self.name).partition(note.partition).headers(note.headers);
            (record.key, record.payload) = (note.key.as_deref(), note.value.as_deref());
            record.timestamp = note.timestamp;
            while let Err((error, back)) = self.producer.send(record) {
                assert!(self.producer.in_flight_count() > 0, "{error}");
                self.producer.poll(Duration::from_millis(5));
                record = back;
            }
        }
        wait_until("the broker to take the messages", || {
            self.producer.poll(Duration::from_millis(1));
            self.producer.in_flight_count() == 0
        });
    }

    /// The `[[kafka]]` table of the source `feed`, which reads this topic, with `more` keys.
    pub fn source(&self, more: &str) -> String {
        let Self { name, brokers, .. } = self;
        format!("[[kafka]]\nname = 'feed'\nbrokers = '{brokers}'\ntopics = ['{name}']\n{more}\n")
    }
}
