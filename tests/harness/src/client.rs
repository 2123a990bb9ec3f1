use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Frame};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpSocket;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::{Reader, Reply, tls, within};

/// Small, so that a client that stops reading soon pushes back on the sidecar.
const RECEIVE_WINDOW: u32 = 256 * 1024;

type RequestBody = BoxBody<Bytes, Infallible>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    H1,
    /// HTTP/2 in the clear, by prior knowledge.
    H2,
    TlsH1,
    TlsH2,
}

impl Protocol {
    pub const PLAIN: [Self; 2] = [Self::H1, Self::H2];
    pub const ALL: [Self; 4] = [Self::H1, Self::H2, Self::TlsH1, Self::TlsH2];

    pub fn scheme(self) -> &'static str {
        if Self::PLAIN.contains(&self) { "http" } else { "https" }
    }

    pub fn is_h2(self) -> bool {
        matches!(self, Self::H2 | Self::TlsH2)
    }
}

/// A request that is not sent yet. Awaiting it sends it on a new connection and reads the whole reply.
#[must_use]
pub struct Call {
    http: SocketAddr,
    https: Option<SocketAddr>,
    source: Ipv4Addr,
    protocol: Protocol,
    host: String,
    target: String,
    request: http::request::Builder,
    body: RequestBody,
}

impl Call {
    pub(crate) fn new(http: SocketAddr, https: Option<SocketAddr>, method: &str, target: &str) -> Self {
        Self {
            http,
            https,
            source: Ipv4Addr::LOCALHOST,
            protocol: Protocol::H1,
            host: tls::HOST.to_owned(),
            target: target.to_owned(),
            request: http::Request::builder().method(method),
            body: BoxBody::default(),
        }
    }

    pub fn over(self, protocol: Protocol) -> Self {
        Self { protocol, ..self }
    }

    /// Connects from another loopback address.
    pub fn source(self, source: Ipv4Addr) -> Self {
        Self { source, ..self }
    }

    /// Sets `Host` or `:authority`. The connection still goes to the sidecar.
    pub fn host(self, host: &str) -> Self {
        Self { host: host.to_owned(), ..self }
    }

    /// Adds a field line.
    pub fn header(self, name: &str, value: impl ToString) -> Self {
        Self { request: self.request.header(name, value.to_string()), ..self }
    }

    pub fn body(self, body: impl Into<Bytes>) -> Self {
        Self { body: Full::new(body.into()).boxed(), ..self }
    }

    /// Sends the request in the background.
    pub fn send(self) -> Pending {
        let mut task = JoinSet::new();
        task.spawn(async move {
            let addr = if self.protocol.scheme() == "https" { self.https } else { Some(self.http) };
            let mut connection = Connection::open(self.source, addr.expect("a sidecar with TLS"), self.protocol).await;
            let response = connection.request(self).await?;
            Ok(Reader::new(response, Some(connection)))
        });
        Pending(task)
    }

    /// Sends the request in the background, with a body that the test writes piece by piece.
    pub fn upload(self) -> (Upload, Pending) {
        let (sender, receiver) = mpsc::channel(1);
        (Upload(sender), Self { body: Pieces(receiver).boxed(), ..self }.send())
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.send().reply())
    }
}

/// A request under way. Until it is read it is a stalled client; dropping it hangs up.
#[must_use]
pub struct Pending(JoinSet<hyper::Result<Reader>>);

impl Pending {
    /// Waits for the response's head.
    pub async fn reader(self) -> Reader {
        self.try_reader().await.expect("a response")
    }

    pub async fn reply(self) -> Reply {
        self.reader().await.reply().await
    }

    /// The reply, or the transport error that cut it short.
    pub async fn try_reply(self) -> hyper::Result<Reply> {
        self.try_reader().await?.try_reply().await
    }

    async fn try_reader(mut self) -> hyper::Result<Reader> {
        within("a response", self.0.join_next()).await.expect("one task").expect("the client does not panic")
    }
}

/// Reads all replies side by side, and returns them in the order of their requests.
pub async fn replies(clients: impl IntoIterator<Item = Pending>) -> Vec<Reply> {
    let tasks: Vec<_> = clients.into_iter().map(|client| tokio::spawn(client.reply())).collect();
    let mut replies = Vec::new();
    for task in tasks {
        replies.push(task.await.expect("every client gets a whole reply"));
    }
    replies
}

/// The writing end of a request's body. Dropping it ends the body.
pub struct Upload(mpsc::Sender<Bytes>);

impl Upload {
    pub async fn send(&self, piece: impl Into<Bytes>) {
        within("room for the upload", self.0.send(piece.into())).await.expect("the request is still open");
    }
}

struct Pieces(mpsc::Receiver<Bytes>);

impl Body for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.0.poll_recv(cx).map(|piece| piece.map(|piece| Ok(Frame::data(piece))))
    }
}

/// One connection for many calls. It never reconnects, and dropping it closes the socket.
pub struct Connection {
    protocol: Protocol,
    sender: Sender,
    _driver: JoinSet<hyper::Result<()>>,
}

enum Sender {
    H1(http1::SendRequest<RequestBody>),
    H2(http2::SendRequest<RequestBody>),
}

impl Connection {
    pub(crate) async fn open(source: Ipv4Addr, addr: SocketAddr, protocol: Protocol) -> Self {
        let socket = TcpSocket::new_v4().expect("a socket");
        // Binding takes a port from every destination, so it is done only where it matters.
        if source != Ipv4Addr::LOCALHOST {
            socket.bind((source, 0).into()).expect("a loopback address");
        }
        socket.set_recv_buffer_size(RECEIVE_WINDOW).expect("SO_RCVBUF is set");
        let socket = within("a connection", socket.connect(addr)).await.expect("the sidecar accepts");
        socket.set_nodelay(true).expect("TCP_NODELAY is set");
        if protocol.scheme() == "http" {
            return Self::handshake(socket, protocol).await;
        }
        let client = tls::Client::new(&[if protocol.is_h2() { "h2" } else { "http/1.1" }]);
        Self::handshake(client.secure(socket).await.expect("a TLS handshake"), protocol).await
    }

    /// Sends `call` over this connection's protocol and reads the whole reply.
    pub async fn call(&mut self, call: Call) -> Reply {
        let response = within("a response", self.request(call)).await.expect("a response");
        Reader::new(response, None).reply().await
    }

    /// Sends `call` in the background, beside the other streams of this HTTP/2 connection.
    pub fn send(&mut self, call: Call) -> Pending {
        let Sender::H2(sender) = &self.sender else { panic!("only HTTP/2 has streams") };
        let mut twin = Self { protocol: self.protocol, sender: Sender::H2(sender.clone()), _driver: JoinSet::new() };
        let mut task = JoinSet::new();
        task.spawn(async move { Ok(Reader::new(twin.request(call).await?, None)) });
        Pending(task)
    }

    async fn handshake(socket: impl AsyncRead + AsyncWrite + Send + Unpin + 'static, protocol: Protocol) -> Self {
        let mut driver = JoinSet::new();
        let sender = if protocol.is_h2() {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            builder.initial_stream_window_size(RECEIVE_WINDOW);
            let (sender, connection) = builder.handshake(TokioIo::new(socket)).await.expect("an HTTP/2 handshake");
            driver.spawn(connection);
            Sender::H2(sender)
        } else {
            let handshake = http1::Builder::new().max_headers(512).handshake(TokioIo::new(socket));
            let (sender, connection) = handshake.await.expect("an HTTP/1 connection");
            driver.spawn(connection);
            Sender::H1(sender)
        };
        Self { protocol, sender, _driver: driver }
    }

    async fn request(&mut self, call: Call) -> hyper::Result<http::Response<hyper::body::Incoming>> {
        let Call { host, target, request, body, .. } = call;
        match &mut self.sender {
            Sender::H1(sender) => {
                let request = request.uri(target).header("host", host).body(body).expect("a valid request");
                sender.ready().await?;
                sender.send_request(request).await
            }
            Sender::H2(sender) => {
                let uri = format!("{}://{host}{target}", self.protocol.scheme());
                let request = request.uri(uri).body(body).expect("a valid request");
                sender.ready().await?;
                sender.send_request(request).await
            }
        }
    }
}
