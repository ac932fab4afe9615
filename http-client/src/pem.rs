//! Certificates and keys in PEM files. No error quotes a file, since any of them may hold a key.

use std::path::Path;

use quadmill_formats::input;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// The file's lines without the spaces that pasting leaves around them.
fn read_pem(path: &Path, what: &str) -> Result<String, String> {
    let text = input::read_text(path).map_err(|error| {
        let cause = match error.raw_os_error() {
            Some(_) => error.to_string(),
            None => "it is not PEM text; convert DER or PKCS #12 with openssl".to_owned(),
        };
        format!("cannot read the {what} {}: {cause}", path.display())
    })?;
    Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let text = read_pem(path, "certificate")?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        Ok(_) => Err(lacks(path, "certificate", "-----BEGIN CERTIFICATE-----")),
        Err(_) => Err(broken(path)),
    }
}

pub fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let text = read_pem(path, "key")?;
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|error| match error {
        _ if text.contains("ENCRYPTED") => format!(
            "the key {} has a passphrase; write it out without one, with `openssl pkey`",
            path.display()
        ),
        pem::Error::NoItemsFound => lacks(path, "private key", "-----BEGIN PRIVATE KEY-----"),
        _ => broken(path),
    })
}

fn lacks(path: &Path, what: &str, line: &str) -> String {
    format!("{} holds no {what} in PEM, which starts with {line}", path.display())
}

fn broken(path: &Path) -> String {
    format!("the PEM in {} is cut off or changed; copy it again", path.display())
}
