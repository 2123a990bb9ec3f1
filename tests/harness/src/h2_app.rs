use bytes::Bytes;
use h2::server::SendResponse;
use h2::{RecvStream, SendStream};
use http::{HeaderMap, HeaderName};
use tokio::net::TcpStream;
use tokio::sync::{Mutex, mpsc, watch};
use tokio::task::JoinSet;

use crate::port::BACKLOG;
use crate::{ErrorCode, Port, within};

/// An origin that speaks only HTTP/2, without TLS. It holds every request until the test takes it.
pub struct H2App {
    held: Mutex<mpsc::Receiver<H2Exchange>>,
    go_away: watch::Sender<()>,
    acceptor: JoinSet<()>,
}

/// The app's side of one stream.
pub struct H2Exchange {
    pub request: http::Request<RecvStream>,
    /// Which connection it came on, counted from 0.
    pub connection: usize,
    respond: SendResponse<Bytes>,
    body: Option<SendStream<Bytes>>,
}

impl H2App {
    pub fn start_on(port: &Port) -> Self {
        let (listener, (gate, held)) = (port.listen(), mpsc::channel(BACKLOG as usize));
        let (go_away, mut acceptor) = (watch::Sender::new(()), JoinSet::new());
        let signal = go_away.clone();
        acceptor.spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                let (socket, _) = listener.accept().await.expect("the app accepts a connection");
                connections.spawn(converse(socket, connections.len(), gate.clone(), signal.subscribe()));
            }
        });
        Self { held: held.into(), go_away, acceptor }
    }

    /// The oldest held request.
    pub async fn next(&self) -> H2Exchange {
        within("a request to reach the app", self.held.lock().await.recv()).await.expect("the app is running")
    }

    /// Sends GOAWAY on the open connections, which go on serving the streams that they have.
    pub fn go_away(&self) {
        self.go_away.send_replace(());
    }

    /// Closes the listener and every connection, without a word.
    pub async fn stop(mut self) {
        self.acceptor.shutdown().await;
        within("the connections to close", self.go_away.closed()).await;
    }
}

async fn converse(
    socket: TcpStream,
    connection: usize,
    gate: mpsc::Sender<H2Exchange>,
    mut go_away: watch::Receiver<()>,
) -> Option<()> {
    socket.set_nodelay(true).ok()?;
    let mut streams = h2::server::handshake(socket).await.ok()?;
    loop {
        tokio::select! {
            biased;
            Ok(()) = go_away.changed() => streams.graceful_shutdown(),
            stream = streams.accept() => {
                let (request, respond) = stream?.ok()?;
                gate.send(H2Exchange { request, connection, respond, body: None }).await.ok()?;
            }
        }
    }
}

impl H2Exchange {
    /// Sends a whole 200.
    pub fn answer(mut self, fields: &[(&'static str, &str)], body: impl Into<Bytes>) {
        self.start(fields);
        self.stream().send_data(body.into(), true).expect("an open stream");
    }

    /// Sends a 200 that ends with its head.
    pub fn answer_with_head(mut self, fields: &[(&'static str, &str)]) {
        self.respond.send_response(head(fields), true).expect("an open stream");
    }

    /// Sends the head of a 200.
    pub fn start(&mut self, fields: &[(&'static str, &str)]) {
        self.body = Some(self.respond.send_response(head(fields), false).expect("an open stream"));
    }

    pub fn send(&mut self, piece: impl Into<Bytes>) {
        self.stream().send_data(piece.into(), false).expect("an open stream");
    }

    pub fn finish(mut self, trailers: &[(&'static str, &str)]) {
        self.stream().send_trailers(header_map(trailers)).expect("an open stream");
    }

    pub fn reset(mut self, code: ErrorCode) {
        self.respond.send_reset(code);
    }

    /// The next piece of the request's body, or `None` at its end.
    pub async fn receive(&mut self) -> Option<Result<Bytes, h2::Error>> {
        let body = self.request.body_mut();
        let piece = within("the request's body", body.data()).await?;
        Some(piece.and_then(|piece| body.flow_control().release_capacity(piece.len()).map(|()| piece)))
    }

    fn stream(&mut self) -> &mut SendStream<Bytes> {
        self.body.as_mut().expect("a response that has been started")
    }
}

fn head(fields: &[(&'static str, &str)]) -> http::Response<()> {
    let mut head = http::Response::new(());
    *head.headers_mut() = header_map(fields);
    head
}

fn header_map(fields: &[(&'static str, &str)]) -> HeaderMap {
    fields.iter().map(|(name, value)| (HeaderName::from_static(name), value.parse().expect("a field value"))).collect()
}
