use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, JoinSet};

use crate::{Port, Span, eventually};

const GRPC_PATH: &str = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
const HTTP_PATH: &str = "/v1/traces";
/// What precedes a gRPC message: a flag for compression and a length. This one announces an empty message.
const GRPC_PREFIX: [u8; 5] = [0; 5];

/// The two ways in which OTLP travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Otlp {
    Grpc,
    Http,
}

impl Otlp {
    pub const ALL: [Self; 2] = [Self::Grpc, Self::Http];

    /// The value of `OTEL_EXPORTER_OTLP_PROTOCOL`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Grpc => "grpc",
            Self::Http => "http/protobuf",
        }
    }
}

/// One batch of spans, as it arrived.
#[derive(Clone, Debug)]
pub struct Export {
    pub protocol: Otlp,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Export {
    fn spans(&self) -> Vec<Span> {
        let mut message = &self.body[..];
        if self.protocol == Otlp::Grpc {
            let prefix;
            (prefix, message) = message.split_at(GRPC_PREFIX.len());
            assert_eq!(prefix, (message.len() as u64).to_be_bytes().split_at(3).1, "one uncompressed message");
        }
        Span::all_in(&ExportTraceServiceRequest::decode(message).expect("the export is OTLP"))
    }
}

/// An OTLP receiver that takes traces over gRPC and HTTP/protobuf on one port, without compression.
pub struct Collector {
    addr: SocketAddr,
    shared: Arc<Shared>,
    acceptor: JoinHandle<()>,
}

struct Shared {
    exports: Mutex<Vec<Export>>,
    answers: bool,
}

impl Collector {
    /// Listens on a free port, on the current Tokio runtime.
    pub fn start() -> Self {
        Self::start_on(&Port::default())
    }

    pub fn start_on(port: &Port) -> Self {
        Self::over(port.listen(), true)
    }

    /// A collector that reads every export and answers none.
    pub fn hanging() -> Self {
        Self::over(Port::default().listen(), false)
    }

    fn over(listener: TcpListener, answers: bool) -> Self {
        let addr = listener.local_addr().expect("a bound address");
        let shared = Arc::new(Shared { exports: Mutex::default(), answers });
        Self { addr, acceptor: tokio::spawn(accept(listener, Arc::clone(&shared))), shared }
    }

    /// The value of `OTEL_EXPORTER_OTLP_ENDPOINT`, for either protocol.
    pub fn endpoint(&self) -> String {
        format!("http://{}", self.addr)
    }

    pub fn exports(&self) -> Vec<Export> {
        self.shared.exports.lock().unwrap().clone()
    }

    /// Every span so far, in order of arrival.
    pub fn spans(&self) -> Vec<Span> {
        self.exports().iter().flat_map(Export::spans).collect()
    }

    /// Waits for at least `count` spans, and returns all.
    pub async fn until_spans(&self, count: usize) -> Vec<Span> {
        eventually(&format!("{count} spans"), async || {
            let spans = self.spans();
            if spans.len() >= count { Ok(spans) } else { Err(format!("{spans:#?}")) }
        })
        .await
    }

    /// Waits for a span that is `wanted`, and returns the first.
    pub async fn until_span(&self, what: &str, wanted: impl Fn(&Span) -> bool) -> Span {
        eventually(what, async || {
            let spans = self.spans();
            spans.iter().find(|span| wanted(span)).cloned().ok_or_else(|| format!("{spans:#?}"))
        })
        .await
    }
}

impl Drop for Collector {
    fn drop(&mut self) {
        self.acceptor.abort();
    }
}

async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    loop {
        let (socket, _) = listener.accept().await.expect("the collector accepts a connection");
        let shared = Arc::clone(&shared);
        let service = service_fn(move |request| receive(request, Arc::clone(&shared)));
        let server = auto::Builder::new(TokioExecutor::new());
        connections.spawn(server.serve_connection(TokioIo::new(socket), service).into_owned());
    }
}

type Receipt = Response<BoxBody<Bytes, Infallible>>;

async fn receive(request: Request<Incoming>, shared: Arc<Shared>) -> hyper::Result<Receipt> {
    let (head, body) = request.into_parts();
    let content_type = crate::field(&head.headers, "content-type").unwrap_or_default();
    let protocol = match (head.method.as_str(), head.uri.path(), content_type.as_str()) {
        ("POST", GRPC_PATH, "application/grpc" | "application/grpc+proto") => Otlp::Grpc,
        ("POST", HTTP_PATH, "application/x-protobuf") => Otlp::Http,
        _ => return Ok(Response::builder().status(StatusCode::NOT_FOUND).body(BoxBody::default()).expect("a head")),
    };
    let body = body.collect().await?.to_bytes();
    shared.exports.lock().unwrap().push(Export { protocol, headers: head.headers, body });
    if !shared.answers {
        std::future::pending::<()>().await;
    }
    // A response that reports no rejected span encodes to nothing.
    let body = match protocol {
        Otlp::Http => BoxBody::default(),
        Otlp::Grpc => {
            let mut trailers = HeaderMap::new();
            trailers.insert("grpc-status", HeaderValue::from(0));
            Full::new(Bytes::from_static(&GRPC_PREFIX)).with_trailers(std::future::ready(Some(Ok(trailers)))).boxed()
        }
    };
    Ok(Response::builder().header("content-type", content_type).body(body).expect("a head"))
}
