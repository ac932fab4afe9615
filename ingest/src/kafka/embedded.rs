//! librdkafka's mock broker, for the demo.

use std::sync::mpsc;
use std::thread;

use rdkafka::mocking::MockCluster;

use super::error::{Error, Result};

/// A broker inside this process, on a free loopback port, that ends when it is dropped.
///
/// It keeps only the newest 5 MiB of a partition, so a producer must not run far ahead.
pub struct EmbeddedBroker {
    address: String,
    _alive: mpsc::Sender<()>,
}

impl EmbeddedBroker {
    pub fn start(topic: &str, partitions: i32) -> Result<Self> {
        let topic = topic.to_owned();
        let (alive, dropped) = mpsc::channel::<()>();
        let (tell, started) = mpsc::channel();
        // The cluster cannot move between threads, so it gets one of its own.
        let host = move || {
            let cluster = MockCluster::new(1).and_then(|cluster| {
                cluster.create_topic(&topic, partitions, 1)?;
                Ok(cluster)
            });
            let address = (cluster.as_ref().map(MockCluster::bootstrap_servers))
                .map_err(|error| Error::Client(error.to_string()));
            if tell.send(address).is_ok() {
                let _ = dropped.recv();
            }
        };
        let thread = thread::Builder::new().name("kafka-broker".to_owned());
        thread.spawn(host).map_err(Error::Thread)?;
        Ok(Self { address: started.recv().map_err(|_| Error::Panicked)??, _alive: alive })
    }

    /// The broker's `host:port`.
    pub fn address(&self) -> &str {
        &self.address
    }
}
