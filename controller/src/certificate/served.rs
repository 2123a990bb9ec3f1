//! The certificate that the webhook presents.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwapOption;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

#[derive(Debug, Default)]
pub struct Served {
    key: ArcSwapOption<CertifiedKey>,
    trusted: AtomicBool,
}

impl Served {
    pub fn acceptor(self: &Arc<Self>) -> Result<TlsAcceptor, rustls::Error> {
        let builder = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
        let config =
            builder.with_safe_default_protocol_versions()?.with_no_client_auth().with_cert_resolver(self.clone());
        Ok(Arc::new(config).into())
    }

    /// Stays true through later errors, since all replicas would turn unready together while they can still serve.
    pub fn is_trusted(&self) -> bool {
        self.trusted.load(Ordering::Relaxed)
    }

    pub(super) fn mark_trusted(&self) {
        self.trusted.store(true, Ordering::Relaxed);
    }

    /// Returns whether the certificate differs from the last.
    pub(super) fn replace(&self, key: CertifiedKey) -> bool {
        let key = Arc::new(key);
        self.key.swap(Some(key.clone())).is_none_or(|last| last.cert != key.cert)
    }
}

impl ResolvesServerCert for Served {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.key.load_full()
    }
}
