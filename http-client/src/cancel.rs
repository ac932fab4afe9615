//! A socket that stops waiting for the server when its request is cancelled.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use ureq::unversioned::transport::{Buffers, NextTimeout, Transport};

const CHECK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Check(pub Arc<dyn Fn() -> bool + Send + Sync>);

impl fmt::Debug for Check {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Check")
    }
}

#[derive(Debug)]
pub struct Cancellable {
    pub socket: Box<dyn Transport>,
    pub is_cancelled: Check,
}

impl Transport for Cancellable {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.socket.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.socket.transmit_output(amount, timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        while !self.is_cancelled.0() {
            match self.socket.await_input(NextTimeout { after: CHECK_INTERVAL.into(), ..timeout }) {
                Err(ureq::Error::Timeout(_)) => {}
                outcome => return outcome,
            }
        }
        Err(io::Error::other("the request was cancelled").into())
    }

    fn is_open(&mut self) -> bool {
        self.socket.is_open()
    }
}
