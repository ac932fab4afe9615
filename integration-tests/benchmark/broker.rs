//! Apache Kafka on loopback, a producer for it, and a daemon that reads from it.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rdkafka::ClientConfig;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use tempfile::TempDir;

use crate::bench::{Bench, Quadmill, project_file};
use crate::measure::{cpu_seconds_of, peak_mib, run};

pub const PARTITIONS: usize = 4;
const PATIENCE: Duration = Duration::from_secs(120);

/// A loopback port that is free, with a free one after it for the broker's controller.
pub fn free_port() -> Result<u16> {
    let is_free = |port: u16| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let mut ports = (21_000..22_000).step_by(2);
    ports.find(|port| is_free(*port) && is_free(port + 1)).context("no free port")
}

pub struct Broker {
    folder: TempDir,
    address: String,
}

impl Broker {
    pub fn start(bench: &Bench) -> Result<Self> {
        Self::start_in(bench.scratch()?)
    }

    /// One whose files are in memory, so that its flushes do not queue on the store's disk.
    pub fn off_disk() -> Result<Self> {
        Self::start_in(TempDir::new_in("/dev/shm")?)
    }

    fn start_in(folder: TempDir) -> Result<Self> {
        let port = free_port()?;
        let broker = Self { folder, address: format!("127.0.0.1:{port}") };
        run(broker.script("start").arg(port.to_string()))?;
        Ok(broker)
    }

    fn script(&self, verb: &str) -> Command {
        let mut script = Command::new(project_file("scripts/kafka"));
        script.arg(verb).arg(self.folder.path());
        script
    }

    pub fn topic(&self, name: &'static str) -> Result<Topic> {
        self.topic_with(name, &[])
    }

    /// A topic that keeps only its newest messages, so that the broker reuses its page cache as one
    /// in service does. On a virtual machine, touching ever new pages takes a third of a core.
    pub fn live_topic(&self, name: &'static str) -> Result<Topic> {
        let (segment, kept) = (("segment.bytes", "16777216"), ("retention.bytes", "50331648"));
        self.topic_with(name, &[segment, kept, ("file.delete.delay.ms", "0")])
    }

    fn topic_with(&self, name: &'static str, options: &[(&str, &str)]) -> Result<Topic> {
        let mut settings = ClientConfig::new();
        settings.set("bootstrap.servers", &self.address);
        create_topic(&settings, name, options)?;
        // A retry could change the offsets that messages are expected at.
        settings.set("retries", "0");
        Ok(Topic {
            name,
            source: format!(
                "[[kafka]]\nname = \"bench\"\nbrokers = {:?}\ntopics = [{name:?}]\n",
                self.address
            ),
            producer: settings.create()?,
            sent: 0,
        })
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        if let Err(error) = run(&mut self.script("stop")) {
            eprintln!("{error}");
        }
    }
}

fn create_topic(settings: &ClientConfig, name: &str, options: &[(&str, &str)]) -> Result<()> {
    use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
    let admin: AdminClient<_> = settings.create()?;
    let topic = NewTopic::new(name, PARTITIONS as i32, TopicReplication::Fixed(1));
    let topic = options.iter().fold(topic, |topic, (key, value)| topic.set(key, value));
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    for created in runtime.block_on(admin.create_topics([&topic], &AdminOptions::new()))? {
        ensure!(created.is_ok(), "cannot create a topic: {created:?}");
    }
    Ok(())
}

/// A topic with one producer, which deals messages to the partitions in turn.
pub struct Topic {
    pub name: &'static str,
    /// The configuration of a source that reads it.
    pub source: String,
    producer: BaseProducer,
    pub sent: usize,
}

impl Topic {
    /// Returns the message's number.
    pub fn send(&mut self, key: &str, value: &str) -> Result<usize> {
        let partition = (self.sent % PARTITIONS) as i32;
        let mut record = BaseRecord::to(self.name).partition(partition).key(key).payload(value);
        while let Err((error, unsent)) = self.producer.send(record) {
            if error != KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull) {
                bail!(error);
            }
            self.producer.poll(Duration::from_millis(5));
            record = unsent;
        }
        self.producer.poll(Duration::ZERO);
        self.sent += 1;
        Ok(self.sent - 1)
    }

    pub fn flush(&self) -> Result<()> {
        Ok(self.producer.flush(PATIENCE)?)
    }
}

pub struct Daemon {
    process: Child,
    pub url: String,
    agent: ureq::Agent,
}

impl Daemon {
    pub fn start(quadmill: &Quadmill) -> Result<Self> {
        let address = format!("127.0.0.1:{}", free_port()?);
        let mut serve = quadmill.command(&["serve", "--listen", &address]);
        let daemon = Self {
            process: serve.stderr(Stdio::null()).spawn()?,
            url: format!("http://{address}"),
            agent: ureq::Agent::config_builder().proxy(None).build().new_agent(),
        };
        let began = Instant::now();
        while let Err(error) = daemon.get("/readyz") {
            ensure!(began.elapsed() < PATIENCE, "the daemon is not ready: {error}");
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(daemon)
    }

    pub fn get(&self, path: &str) -> Result<String> {
        let mut reply = self.agent.get(format!("{}{path}", self.url)).call()?;
        Ok(reply.body_mut().read_to_string()?)
    }

    pub fn wait_for(&self, topic: &str, message: usize) -> Result<()> {
        let (partition, offset) = (message % PARTITIONS, message / PARTITIONS);
        let path =
            format!("/wait?topic={topic}&partition={partition}&offset={offset}&timeout=120s");
        let reply = self.get(&path)?;
        ensure!(reply.contains("stored"), "{path} answered {reply}");
        Ok(())
    }

    pub fn wait_for_all(&self, topic: &Topic) -> Result<()> {
        (topic.sent - PARTITIONS..topic.sent).try_for_each(|last| self.wait_for(topic.name, last))
    }

    pub fn cpu_seconds(&self) -> Result<f64> {
        cpu_seconds_of(&self.process.id().to_string())
    }

    pub fn status(&self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&self.get("/status")?)?)
    }

    pub fn peak_mib(&self) -> Result<f64> {
        peak_mib(&self.process).context("the daemon has ended")
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        drop(self.process.kill());
        drop(self.process.wait());
    }
}
