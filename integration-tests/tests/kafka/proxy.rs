//! A loopback proxy before a broker, for what the broker cannot do by itself.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU16, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use rdkafka::types::RDKafkaApiKey;

use super::broker::{Kafka, Topic};

/// The key of a fetch, and the one version of it that the proxy can rewrite.
const FETCH: [u8; 4] = [0, 1, 0, 4];

const PRODUCE: [u8; 2] = [0, 0];
const END_TRANSACTION: [u8; 2] = [0, 26];

pub struct Proxy(Arc<Shared>);

struct Shared {
    own: u16,
    /// The broker's port, or 0 once the proxy has ended.
    broker: AtomicU16,
    /// How much longer each fetch takes.
    delay: Duration,
    remote_read_ms: AtomicI32,
    last_wait_ms: AtomicI32,
    is_down: AtomicBool,
    /// Whether it goes down in the next commit, and whether that has had messages yet.
    is_doomed: AtomicBool,
    has_produced: AtomicBool,
}

impl Proxy {
    /// For a mock broker.
    pub fn before(kafka: &Kafka) -> Self {
        let proxy = Self::delaying(kafka, Duration::ZERO);
        proxy.lead_to(kafka);
        proxy
    }

    pub fn for_sink(kafka: &Kafka) -> Self {
        Self::delaying(kafka, Duration::ZERO)
    }

    pub fn delaying(kafka: &Kafka, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let own = listener.local_addr().unwrap().port();
        let [remote_read_ms, last_wait_ms] = [0, 0].map(AtomicI32::new);
        let broker = port_of(kafka).into();
        let [is_down, is_doomed, has_produced] = [false; 3].map(AtomicBool::new);
        let proxy = Self(Arc::new(Shared {
            own,
            broker,
            delay,
            remote_read_ms,
            last_wait_ms,
            is_down,
            is_doomed,
            has_produced,
        }));
        let shared = Arc::clone(&proxy.0);
        thread::spawn(move || {
            for client in listener.incoming().take_while(|_| shared.broker.load(SeqCst) != 0) {
                let shared = Arc::clone(&shared);
                thread::spawn(move || shared.relay(client?));
            }
        });
        proxy
    }

    /// Open connections to another broker are cut.
    pub fn lead_to(&self, kafka: &Kafka) {
        kafka.controls().apiversion(RDKafkaApiKey::Fetch, Some(0), Some(4)).unwrap();
        self.0.broker.store(port_of(kafka), SeqCst);
    }

    /// Puts partition 0 in tiered storage. As in Kafka 3.7, a fetch that allows less time than a
    /// read takes gets nothing for it, and no error.
    pub fn slow_down(&self, milliseconds: i32) {
        self.0.remote_read_ms.store(milliseconds, SeqCst);
    }

    /// The time that the latest fetch allowed.
    pub fn last_wait_ms(&self) -> i32 {
        self.0.last_wait_ms.load(SeqCst)
    }

    pub fn source(&self, topic: &Topic) -> String {
        self.instead_of(topic, topic.source(""))
    }

    /// The configuration with this proxy in the place of the topic's brokers.
    pub fn instead_of(&self, topic: &Topic, configuration: String) -> String {
        configuration.replace(&topic.brokers, &format!("127.0.0.1:{}", self.0.own))
    }

    /// While it is down, it hangs up on every request.
    pub fn set_down(&self, is_down: bool) {
        self.0.is_down.store(is_down, SeqCst);
    }

    pub fn is_down(&self) -> bool {
        self.0.is_down.load(SeqCst)
    }

    /// Slows the next transaction that has messages, lets it commit, and loses the reply.
    pub fn go_down_in_the_next_commit(&self) {
        self.0.has_produced.store(false, SeqCst);
        self.0.is_doomed.store(true, SeqCst);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.0.broker.store(0, SeqCst);
        let _ = TcpStream::connect(("127.0.0.1", self.0.own));
    }
}

impl Shared {
    fn relay(&self, mut client: TcpStream) -> io::Result<()> {
        let port = self.broker.load(SeqCst);
        let mut broker = TcpStream::connect(("127.0.0.1", port))?;
        let address = |port: u16| [b"127.0.0.1\0\0".as_slice(), &port.to_be_bytes()].concat();
        let (real, own) = (address(port), address(self.own));
        loop {
            let mut request = receive(&mut client)?;
            if self.broker.load(SeqCst) != port || self.is_down.load(SeqCst) {
                return Ok(());
            }
            if request.starts_with(&PRODUCE) && self.is_doomed.load(SeqCst) {
                self.has_produced.store(true, SeqCst);
                thread::sleep(Duration::from_millis(10));
            }
            if request.starts_with(&FETCH[..2]) {
                thread::sleep(self.delay);
            }
            if request.starts_with(&FETCH) {
                self.read_remotely(&mut request);
            }
            send(&mut broker, &request)?;
            let mut reply = receive(&mut broker)?;
            if request.starts_with(&END_TRANSACTION) && self.has_produced.swap(false, SeqCst) {
                self.is_doomed.store(false, SeqCst);
                self.is_down.store(true, SeqCst);
                return Ok(());
            }
            // The broker names itself in its metadata.
            if let Some(at) = reply.windows(real.len()).position(|bytes| bytes == real) {
                reply[at..at + own.len()].copy_from_slice(&own);
            }
            send(&mut client, &reply)?;
        }
    }

    /// Holds a fetch of one topic for as long as the read lasts, and drops a read that is late.
    fn read_remotely(&self, request: &mut Vec<u8>) {
        let after_text = |at: usize| at + 2 + usize::from(request[at + 1]);
        let number = |at: usize| i32::from_be_bytes(request[at..at + 4].try_into().unwrap());
        let body = after_text(8);
        let (wait, count_at) = (number(body + 4), after_text(body + 21));
        self.last_wait_ms.store(wait, SeqCst);
        let (count, takes) = (number(count_at), self.remote_read_ms.load(SeqCst));
        let mut partitions = (count_at + 4..request.len()).step_by(16);
        if let Some(at) = partitions.find(|at| number(*at) == 0) {
            thread::sleep(Duration::from_millis(takes.min(wait).unsigned_abs().into()));
            if wait < takes {
                request.drain(at..at + 16);
                request[count_at..count_at + 4].copy_from_slice(&(count - 1).to_be_bytes());
                request[body + 4..body + 8].fill(0);
            }
        }
    }
}

fn port_of(kafka: &Kafka) -> u16 {
    kafka.address.rsplit_once(':').unwrap().1.parse().unwrap()
}

fn receive(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut size = [0; 4];
    stream.read_exact(&mut size)?;
    let mut frame = vec![0; u32::from_be_bytes(size) as usize];
    stream.read_exact(&mut frame).map(|()| frame)
}

fn send(stream: &mut TcpStream, frame: &[u8]) -> io::Result<()> {
    stream.set_nodelay(true)?;
    stream.write_all(&[&(frame.len() as u32).to_be_bytes(), frame].concat())
}
