//! The daemon's side of TLS.

use std::path::PathBuf;
use std::sync::Arc;

use quadmill_database::{Error, Result};
use quadmill_http_client::{crypto_provider, fingerprint, pem};
use rustls::ServerConfig;
use tokio_rustls::TlsAcceptor;

pub use quadmill_http_client::Trust;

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
        let chain = pem::read_certificates(&self.certificate).map_err(Error::failed)?;
        let fingerprint = chain.first().map(fingerprint).unwrap_or_default();
        let mut config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(Error::failed)?
            .with_no_client_auth()
            .with_single_cert(chain, pem::read_key(&self.key).map_err(Error::failed)?)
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
