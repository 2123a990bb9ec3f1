use std::io;

use http::{HeaderMap, HeaderName, HeaderValue};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::oneshot;

use crate::raw::read_head;
use crate::{Answer, Raw, field, within};

type Socket = BufReader<TcpStream>;

/// The head of a request as the app saw it.
#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    pub target: String,
    pub headers: HeaderMap,
    /// Whether its connection had carried a request before.
    pub reused: bool,
}

impl Request {
    /// The field's lines joined by commas.
    pub fn header(&self, name: &str) -> Option<String> {
        field(&self.headers, name)
    }

    pub(crate) async fn read(socket: &mut Socket, reused: bool) -> Option<Self> {
        let head = read_head(socket).await?;
        let mut fields = vec![httparse::EMPTY_HEADER; head.split(|&byte| byte == b'\n').count()];
        let mut parsed = httparse::Request::new(&mut fields);
        parsed.parse(&head).expect("the app receives a well-formed request");
        let headers = parsed
            .headers
            .iter()
            .map(|line| Some((HeaderName::try_from(line.name).ok()?, HeaderValue::from_bytes(line.value).ok()?)))
            .collect::<Option<_>>()?;
        Some(Self { method: parsed.method?.to_owned(), target: parsed.path?.to_owned(), headers, reused })
    }
}

/// The app's side of one request. Dropping it before [`Exchange::finish`] closes the connection.
pub struct Exchange {
    pub request: Request,
    socket: Socket,
    give_back: oneshot::Sender<Socket>,
    unread: Unread,
    sends_chunks: bool,
}

/// What is left of the request's body.
enum Unread {
    Bytes(usize),
    Chunks,
}

impl Exchange {
    pub(crate) fn new(request: Request, socket: Socket, give_back: oneshot::Sender<Socket>) -> Self {
        let unread = match request.header("content-length") {
            Some(length) => Unread::Bytes(length.parse().expect("a numeric Content-Length")),
            None if request.headers.contains_key("transfer-encoding") => Unread::Chunks,
            None => Unread::Bytes(0),
        };
        Self { request, socket, give_back, unread, sends_chunks: false }
    }

    /// Sends a whole response.
    pub async fn answer(self, answer: Answer) {
        within("the sidecar to take the answer", self.try_answer(answer)).await.expect("the sidecar takes the answer");
    }

    /// Sends the head, and the answer's body as the first piece. Without a Content-Length the body is chunked.
    pub async fn start(&mut self, answer: Answer) {
        let answer = if answer.is_framed() { answer } else { answer.chunked() };
        self.sends_chunks = answer.is_chunked();
        self.raw(answer.head()).await;
        self.send(answer.body).await;
    }

    /// Sends one more piece of the body.
    pub async fn send(&mut self, piece: impl AsRef<[u8]>) {
        self.try_send(piece).await.expect("the sidecar takes the piece");
    }

    /// Like [`Exchange::send`], for tests in which the sidecar may hang up.
    pub async fn try_send(&mut self, piece: impl AsRef<[u8]>) -> io::Result<()> {
        within("the sidecar to take a piece", self.write_piece(piece.as_ref())).await
    }

    /// Sends the last piece, ends the body and keeps the connection alive.
    pub async fn finish(mut self, piece: impl AsRef<[u8]>) {
        self.send(piece).await;
        within("the sidecar to take the end", self.end()).await.expect("the sidecar takes the end");
    }

    /// Writes bytes with no framing.
    pub async fn raw(&mut self, bytes: impl AsRef<[u8]>) {
        within("the sidecar to read", self.socket.write_all(bytes.as_ref())).await.expect("the sidecar reads");
    }

    /// The next piece of the request's body, or `None` at its end.
    pub async fn receive(&mut self) -> Option<Vec<u8>> {
        within("the request's body", self.read_piece()).await.expect("a whole request body")
    }

    /// The rest of the request's body.
    pub async fn body(&mut self) -> Vec<u8> {
        let mut body = Vec::new();
        while let Some(piece) = self.receive().await {
            body.extend_from_slice(&piece);
        }
        body
    }

    /// Whether the rest of the request's body comes to a proper end.
    pub async fn body_is_whole(&mut self) -> bool {
        loop {
            match within("the request's body", self.read_piece()).await {
                Ok(Some(_)) => {}
                end => return end.is_ok(),
            }
        }
    }

    /// Ends the connection with a TCP reset.
    pub fn reset(self) {
        self.socket.get_ref().set_zero_linger().expect("SO_LINGER is set");
    }

    /// Waits for the sidecar to close the connection.
    pub async fn closed(self) {
        self.into_raw().rest().await;
    }

    pub fn into_raw(self) -> Raw {
        Raw::over(self.socket)
    }

    pub(crate) async fn try_answer(mut self, answer: Answer) -> io::Result<()> {
        let length = answer.body.len();
        let answer = if answer.is_framed() { answer } else { answer.header("content-length", length) };
        self.socket.write_all(answer.head().as_bytes()).await?;
        if self.request.method != "HEAD" {
            self.sends_chunks = answer.is_chunked();
            self.write_piece(&answer.body).await?;
        }
        self.end().await
    }

    async fn write_piece(&mut self, piece: &[u8]) -> io::Result<()> {
        if self.sends_chunks && !piece.is_empty() {
            self.socket.write_all(&[format!("{:x}\r\n", piece.len()).as_bytes(), piece, b"\r\n"].concat()).await
        } else {
            self.socket.write_all(piece).await
        }
    }

    async fn end(mut self) -> io::Result<()> {
        if self.sends_chunks {
            self.socket.write_all(b"0\r\n\r\n").await?;
        }
        while self.read_piece().await?.is_some() {}
        self.give_back.send(self.socket).map_err(|_| io::Error::other("the app has stopped"))
    }

    async fn read_piece(&mut self) -> io::Result<Option<Vec<u8>>> {
        match self.unread {
            Unread::Bytes(0) => Ok(None),
            Unread::Bytes(left) => {
                let mut piece = vec![0; left.min(64 * crate::KIB)];
                let read = self.socket.read(&mut piece).await?;
                if read == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                piece.truncate(read);
                self.unread = Unread::Bytes(left - read);
                Ok(Some(piece))
            }
            Unread::Chunks => {
                let mut line = String::new();
                self.socket.read_line(&mut line).await?;
                let size = usize::from_str_radix(line.trim(), 16).map_err(io::Error::other)?;
                let mut piece = vec![0; size + "\r\n".len()];
                self.socket.read_exact(&mut piece).await?;
                piece.truncate(size);
                if size == 0 {
                    self.unread = Unread::Bytes(0);
                }
                Ok((size > 0).then_some(piece))
            }
        }
    }
}
