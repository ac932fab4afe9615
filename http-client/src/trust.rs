//! Whom a client takes for the daemon.

use std::path::PathBuf;
use std::sync::Arc;

use quadmill_database::{Error, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

use super::{fingerprint, provider, read_certificates};

#[derive(Clone, Default)]
pub enum Trust {
    /// The authorities of this system.
    #[default]
    System,
    /// The authorities in a PEM file, or a self-signed daemon's own certificate.
    File(PathBuf),
    /// The one certificate with this fingerprint, whatever its names and dates. The store's folder
    /// vouches for it, and its names are rarely those of the address that lies there.
    Pinned(String),
}

impl Trust {
    pub(crate) fn client_config(self) -> Result<ClientConfig> {
        let rule = match self {
            Self::Pinned(fingerprint) => Rule::Pinned(fingerprint),
            Self::File(path) => {
                Rule::signed_by(read_certificates(&path)?, &path.display().to_string())?
            }
            Self::System => {
                Rule::signed_by(rustls_native_certs::load_native_certs().certs, "this system")?
            }
        };
        let verifier = Verifier { rule, algorithms: provider().signature_verification_algorithms };
        Ok(ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(Error::failed)?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth())
    }
}

#[derive(Debug)]
enum Rule {
    Pinned(String),
    Signed { chains: Arc<WebPkiServerVerifier>, authorities: Vec<CertificateDer<'static>> },
}

impl Rule {
    fn signed_by(authorities: Vec<CertificateDer<'static>>, source: &str) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build();
        let chains = chains.map_err(|_| {
            Error::failed(format!(
                "{source} has no certificate of an authority that can be used; name the one that \
                 signed the daemon's with --ca-certificate"
            ))
        })?;
        Ok(Self::Signed { chains, authorities })
    }
}

#[derive(Debug)]
struct Verifier {
    rule: Rule,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (chains, authorities) = match &self.rule {
            Rule::Pinned(pinned) if *pinned == fingerprint(own) => {
                return Ok(ServerCertVerified::assertion());
            }
            Rule::Pinned(_) => return Err(CertificateError::UnknownIssuer.into()),
            Rule::Signed { chains, authorities } => (chains, authorities),
        };
        match chains.verify_server_cert(own, intermediates, name, ocsp, now) {
            // `openssl req -x509` marks what it signs as an authority. webpki refuses that in a
            // server, after it has checked the dates; curl accepts it, and so users expect to.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if authorities.iter().any(|authority| authority == own) =>
            {
                verify_server_name(&ParsedCertificate::try_from(own)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
