//! Which server certificates a client accepts.

use std::path::PathBuf;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};

use crate::pem::read_certificates;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds far faster")]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn fingerprint(certificate: &CertificateDer<'_>) -> String {
    blake3::hash(certificate).to_string()
}

#[derive(Clone, Default)]
pub enum Trust {
    /// The authorities of this system, which `SSL_CERT_FILE` can replace.
    #[default]
    System,
    /// The authorities in a PEM file, or a self-signed daemon's own certificate.
    File(PathBuf),
    /// The one certificate with this fingerprint, whatever its names and dates. The store's folder
    /// vouches for it, and its names are rarely those of the address that lies there.
    Pinned(String),
}

impl Trust {
    pub(crate) fn client_config(self) -> Result<Arc<ClientConfig>, String> {
        let verifier = match self {
            Self::Pinned(fingerprint) => Verifier::new(Vec::new(), Some(fingerprint)),
            Self::System => Verifier::new(rustls_native_certs::load_native_certs().certs, None),
            Self::File(path) => {
                let verifier = Verifier::new(read_certificates(&path)?, None);
                if verifier.roots.is_empty() {
                    return Err(format!(
                        "{} has no certificate of an authority that can be used; name the one \
                         that signed the daemon's with --ca-certificate",
                        path.display()
                    ));
                }
                verifier
            }
        };
        let config = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        Ok(Arc::new(config.with_no_client_auth()))
    }
}

/// Accepts the pinned certificate if there is one, or else any that an authority has signed.
#[derive(Debug)]
struct Verifier {
    pinned: Option<String>,
    authorities: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    fn new(authorities: Vec<CertificateDer<'static>>, pinned: Option<String>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());
        let algorithms = crypto_provider().signature_verification_algorithms;
        Self { pinned, authorities, roots, algorithms }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if let Some(pinned) = &self.pinned {
            let accepted = (*pinned == fingerprint(own)).then(ServerCertVerified::assertion);
            return accepted.ok_or(CertificateError::UnknownIssuer.into());
        }
        let (parsed, all) = (ParsedCertificate::try_from(own)?, self.algorithms.all);
        match verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            intermediates,
            now,
            all,
        ) {
            // `openssl req -x509` marks what it signs as an authority. webpki refuses that in a
            // server, after it has checked the dates; curl accepts it, and so users expect to.
            Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                if self.authorities.iter().any(|authority| authority == own) => {}
            verdict => verdict?,
        }
        verify_server_name(&parsed, name)?;
        Ok(ServerCertVerified::assertion())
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
