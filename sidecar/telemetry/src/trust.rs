//! Which servers are believed, when this process is the TLS client.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::aws_lc_rs;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

#[derive(Debug)]
pub struct TrustError(Option<PathBuf>);

/// Trusts the authorities in a PEM file, or else the system's.
pub fn tls_client(authority_file: Option<&Path>) -> Result<ClientConfig, TrustError> {
    with_roots(roots(authority_file)?)
}

pub(crate) fn roots(authority_file: Option<&Path>) -> Result<RootCertStore, TrustError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match authority_file {
        Some(file) => CertificateDer::pem_file_iter(file).into_iter().flatten().map_while(Result::ok).collect(),
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() { Err(TrustError(authority_file.map(Path::to_owned))) } else { Ok(roots) }
}

pub(crate) fn with_roots(roots: RootCertStore) -> Result<ClientConfig, TrustError> {
    let builder = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(|_| TrustError(None))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

impl std::fmt::Display for TrustError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.0 {
            Some(file) => {
                write!(f, "{} holds no certificate; put the server's authority there, in PEM", file.display())
            }
            None => f.write_str("this system trusts no authority; name a file with the server's"),
        }
    }
}

impl std::error::Error for TrustError {}
