//! Sending spans to one collector, from threads of their own.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use hyper_rustls::HttpsConnectorBuilder;
use opentelemetry_http::hyper::HyperClient;
use opentelemetry_otlp::tonic_types::transport::ClientTlsConfig;
use opentelemetry_otlp::{Protocol, WithExportConfig, WithHttpConfig, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::trace::{BatchConfigBuilder, BatchSpanProcessor, SpanData, SpanExporter, SpanProcessor};
use parking_lot::Mutex;
use ringcache_config::OtlpProtocol;
use rustls::RootCertStore;
use tokio::runtime::{Builder, Handle, Runtime};

use crate::plan::Destination;
use crate::trust;

const FLUSH_TIME: Duration = Duration::from_secs(2);

/// What has become of spans, over all collectors.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub exported: AtomicU64,
    pub failed: AtomicU64,
    pub dropped: AtomicU64,
    /// Why no spans arrive, until some do.
    pub error: Mutex<Option<String>>,
}

#[derive(Debug)]
pub(crate) struct Pipeline {
    batches: BatchSpanProcessor,
    /// Counted here, as the SDK does not say how many it drops.
    queued: Arc<AtomicUsize>,
    queue_limit: usize,
    tally: Arc<Tally>,
}

impl Pipeline {
    pub(crate) fn start(to: &Destination, resource: &Resource, tally: Arc<Tally>) -> Result<Self, Box<dyn Error>> {
        let runtime = Builder::new_multi_thread().worker_threads(1).thread_name("traces").enable_all().build()?;
        let (handle, runtime) = (runtime.handle().clone(), Background(Some(runtime)));
        let mut otlp = {
            let _inside = handle.enter();
            otlp(to)?
        };
        otlp.set_resource(resource);
        let queued = Arc::<AtomicUsize>::default();
        let exporter = Exporter {
            otlp: Arc::new(otlp),
            address: to.address(),
            handle,
            _runtime: runtime,
            queued: queued.clone(),
            tally: tally.clone(),
        };
        let batching = BatchConfigBuilder::default().with_max_queue_size(to.queued_spans).build();
        let batches = BatchSpanProcessor::builder(exporter).with_batch_config(batching).build();
        Ok(Self { batches, queued, queue_limit: to.queued_spans, tally })
    }

    pub(crate) fn push(&self, span: SpanData) {
        match self.queued.fetch_update(Relaxed, Relaxed, |queued| (queued < self.queue_limit).then_some(queued + 1)) {
            Ok(_) => self.batches.on_end(span),
            Err(_) => drop(self.tally.dropped.fetch_add(1, Relaxed)),
        }
    }

    pub(crate) fn stop(&self) {
        // A collector that does not answer has been reported already, or is about to be replaced.
        let _ = self.batches.shutdown_with_timeout(FLUSH_TIME);
    }
}

fn otlp(to: &Destination) -> Result<opentelemetry_otlp::SpanExporter, Box<dyn Error>> {
    let secure = to.url.starts_with("https:");
    let roots = if secure { trust::roots(to.authority_file.as_deref())? } else { RootCertStore::empty() };
    let builder = opentelemetry_otlp::SpanExporter::builder();
    Ok(match to.protocol {
        OtlpProtocol::Grpc => {
            let grpc = builder.with_tonic().with_protocol(Protocol::Grpc).with_endpoint(&to.url);
            if secure { grpc.with_tls_config(ClientTlsConfig::new().trust_anchors(roots.roots)) } else { grpc }
                .build()?
        }
        OtlpProtocol::Http => {
            let connector = HttpsConnectorBuilder::new().with_tls_config(trust::with_roots(roots)?);
            let client = HyperClient::new(connector.https_or_http().enable_http1().build(), to.timeout, None);
            let http = builder.with_http().with_protocol(Protocol::HttpBinary);
            http.with_endpoint(&to.url).with_http_client(client).build()?
        }
    })
}

/// The SDK calls this from a plain thread, while the OTLP clients need tokio.
#[derive(Debug)]
struct Exporter {
    otlp: Arc<opentelemetry_otlp::SpanExporter>,
    address: String,
    handle: Handle,
    _runtime: Background,
    queued: Arc<AtomicUsize>,
    tally: Arc<Tally>,
}

impl SpanExporter for Exporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let (spans, otlp) = (batch.len(), self.otlp.clone());
        self.queued.fetch_sub(spans, Relaxed);
        let sent = self.handle.spawn(async move { otlp.export(batch).await }).await;
        let sent = sent.unwrap_or_else(|error| Err(OTelSdkError::InternalFailure(error.to_string())));
        let error =
            sent.as_ref().err().map(|error| format!("cannot send to {}: {:.300}", self.address, error.to_string()));
        match (std::mem::replace(&mut *self.tally.error.lock(), error.clone()), error) {
            (None, Some(error)) => tracing::warn!(error, "spans are lost; check the collector's address and protocol"),
            (Some(_), None) => tracing::info!("spans reach the collector again"),
            _ => {}
        }
        if sent.is_ok() { &self.tally.exported } else { &self.tally.failed }.fetch_add(spans as u64, Relaxed);
        sent
    }
}

/// A runtime that may be dropped anywhere, even inside another.
#[derive(Debug)]
struct Background(Option<Runtime>);

impl Drop for Background {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
