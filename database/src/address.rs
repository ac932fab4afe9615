//! The file by which commands find the daemon that holds a store.
//!
//! Only the holder of the store's lock writes or removes it, and only its owner can read it.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::net::TcpStream;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const FILE: &str = "daemon.json";

/// Where a daemon listens, and an admin token that lasts as long as it runs.
#[derive(Clone, Serialize, Deserialize)]
pub struct Address {
    pub url: String,
    pub token: String,
    /// The fingerprint of the daemon's certificate, if it uses TLS.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<String>,
}

impl Address {
    /// The address that a daemon left in `store`. That daemon may have been killed since.
    pub fn read(store: &Path) -> Result<Option<Self>> {
        let path = store.join(FILE);
        match fs::read(&path) {
            // A file that does not parse is still being written.
            Ok(bytes) => Ok(serde_json::from_slice(&bytes).ok()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Error::failed(format!(
                "a daemon holds this store, but {} cannot be read: {error}; run the command as \
                 the daemon's user",
                path.display()
            ))),
        }
    }

    /// Whether a process accepts connections at this address.
    pub fn is_listening(&self) -> bool {
        let socket = self.url.split_once("://").and_then(|(_, socket)| socket.parse().ok());
        socket.is_some_and(|to| TcpStream::connect_timeout(&to, Duration::from_secs(5)).is_ok())
    }

    pub fn write(&self, store: &Path) -> Result<()> {
        Self::remove(store);
        let path = store.join(FILE);
        let write = || {
            let mut file =
                OpenOptions::new().write(true).create_new(true).mode(0o600).open(&path)?;
            file.write_all(&serde_json::to_vec(self)?)
        };
        write().map_err(|error: io::Error| {
            Error::of_disk(&error, format!("cannot write {}: {error}", path.display()))
        })
    }

    pub fn remove(store: &Path) {
        // A file that is left behind does no harm, since its token is no longer valid.
        let _ = fs::remove_file(store.join(FILE));
    }
}

/// 256 random bits as text.
pub fn random_token() -> Result<String> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::failed(format!("the system gives no random bytes: {error}")))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}
