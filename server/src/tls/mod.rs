//! TLS for the daemon and its client, on rustls with ring.
//!
//! No error quotes a file, since a key may lie in any of them.

mod connector;
mod trust;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use quadmill_database::{Error, Result};
use quadmill_formats::input;
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

pub(crate) use connector::TlsConnector;
pub use trust::Trust;

/// The `[tls]` table. Only the daemon reads the files, so other users may share its configuration.
#[derive(Clone)]
pub struct TlsFiles {
    /// The daemon's certificate in PEM, then those of any intermediate authorities.
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// What a daemon shows its clients.
pub(crate) struct Identity {
    pub acceptor: TlsAcceptor,
    pub fingerprint: String,
}

impl TlsFiles {
    pub(crate) fn load(&self) -> Result<Identity> {
        let chain = read_certificates(&self.certificate)?;
        let fingerprint = chain.first().map(fingerprint).unwrap_or_default();
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(Error::failed)?
            .with_no_client_auth()
            .with_single_cert(chain, read_key(&self.key)?)
            .map_err(|error| self.unusable(&error))?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Identity { acceptor: Arc::new(config).into(), fingerprint })
    }

    fn unusable(&self, error: &rustls::Error) -> Error {
        let (certificate, key) = (self.certificate.display(), self.key.display());
        Error::failed(match error {
            rustls::Error::InconsistentKeys(_) => format!(
                "the key {key} does not belong to the first certificate in {certificate}; put the \
                 daemon's own certificate first, and give the key that it was made for"
            ),
            rustls::Error::InvalidCertificate(cause) => format!(
                "cannot use the certificate {certificate} ({cause}); it must be X.509 version 3, \
                 with a subjectAltName"
            ),
            _ => format!(
                "cannot use the key {key} ({error}); it must be RSA of 2048 to 4096 bits, ECDSA \
                 on P-256 or P-384, or Ed25519"
            ),
        })
    }
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds far faster")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn fingerprint(certificate: &CertificateDer<'_>) -> String {
    blake3::hash(certificate).to_string()
}

/// The file's lines without the spaces that pasting leaves around them.
fn read_pem(path: &Path, what: &str) -> Result<String> {
    let text = input::read_text(path).map_err(|error| {
        let cause = match error.raw_os_error() {
            Some(_) => error.to_string(),
            None => "it is not PEM text; convert DER or PKCS #12 with openssl".to_owned(),
        };
        Error::failed(format!("cannot read the {what} {}: {cause}", path.display()))
    })?;
    Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let text = read_pem(path, "certificate")?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        Ok(_) => Err(lacks(path, "certificate", "-----BEGIN CERTIFICATE-----")),
        Err(_) => Err(broken(path)),
    }
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let text = read_pem(path, "key")?;
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        _ if text.contains("ENCRYPTED") => Error::failed(format!(
            "the key {} has a passphrase; write it out without one, with `openssl pkey`",
            path.display()
        )),
        pem::Error::NoItemsFound => lacks(path, "private key", "-----BEGIN PRIVATE KEY-----"),
        _ => broken(path),
    })
}

fn lacks(path: &Path, what: &str, line: &str) -> Error {
    Error::failed(format!("{} holds no {what} in PEM, which starts with {line}", path.display()))
}

fn broken(path: &Path) -> Error {
    Error::failed(format!("the PEM in {} is cut off or changed; copy it again", path.display()))
}
