//! SIGTERM and Ctrl-C, and the signals that a daemon ignores.
//!
//! The first signal asks for an orderly end. A second ends the process at once, which loses
//! nothing that was acknowledged.

use std::process;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

/// Wrappers such as `timeout` signal both the process and its group, which is still one request.
const REPEAT_WINDOW: Duration = Duration::from_secs(1);

/// What SIGHUP, SIGUSR1 and SIGUSR2 do. A closed terminal and log rotation send these.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hangups {
    EndTheProcess,
    AreLogged,
}

/// Runs `action` on a thread of its own at the first signal.
pub fn on_signal(hangups: Hangups, action: impl FnOnce() + Send + 'static) -> Result<()> {
    let watch = || -> std::io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let entered = runtime.enter();
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        if hangups == Hangups::AreLogged {
            log_hangups()?;
        }
        drop(entered);
        thread::Builder::new().name("signals".into()).spawn(move || {
            let mut wait = || {
                runtime.block_on(async {
                    tokio::select! {
                        _ = terminate.recv() => {}
                        _ = interrupt.recv() => {}
                    }
                });
            };
            wait();
            let first = Instant::now();
            if thread::Builder::new().spawn(action).is_ok() {
                wait();
                while first.elapsed() < REPEAT_WINDOW {
                    wait();
                }
            }
            process::exit(1);
        })?;
        Ok(())
    };
    watch().context("cannot watch for signals")
}

/// The tasks run while the runtime waits for the other signals.
fn log_hangups() -> std::io::Result<()> {
    for (kind, name) in [
        (SignalKind::hangup(), "SIGHUP"),
        (SignalKind::user_defined1(), "SIGUSR1"),
        (SignalKind::user_defined2(), "SIGUSR2"),
    ] {
        let mut signals = signal(kind)?;
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                tracing::warn!("{name} changes nothing; restart to read the configuration again");
            }
        });
    }
    Ok(())
}
