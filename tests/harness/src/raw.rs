use std::io;
use std::net::SocketAddr;

use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::{tls, within};

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// A bare socket, for tunnels and for what an HTTP library would not send.
pub struct Raw(BufReader<Box<dyn Stream>>);

impl Raw {
    pub async fn connect(addr: SocketAddr) -> Self {
        Self::over(within("a connection", TcpStream::connect(addr)).await.expect("a connection"))
    }

    /// Connects over TLS, offering HTTP/1.1.
    pub async fn connect_tls(addr: SocketAddr) -> Self {
        let socket = within("a connection", TcpStream::connect(addr)).await.expect("a connection");
        Self::over(tls::Client::new(&["http/1.1"]).secure(socket).await.expect("a TLS handshake"))
    }

    pub(crate) fn over(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        within("the peer to read", self.0.write_all(bytes.as_ref())).await.expect("the peer reads");
    }

    /// Like [`Raw::send`], for tests in which the peer may hang up.
    pub async fn try_send(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        within("the peer to read", self.0.write_all(bytes.as_ref())).await
    }

    /// Shuts down the sending side.
    pub async fn shut_down(&mut self) {
        self.0.shutdown().await.expect("an open connection");
    }

    /// Waits until there is something to read, or the connection has ended.
    pub async fn readable(&mut self) {
        within("the peer to send", self.0.fill_buf()).await.ok();
    }

    /// Reads until the peer closes the connection. A reset is an error.
    pub async fn try_rest(mut self) -> io::Result<String> {
        let mut rest = Vec::new();
        within("the connection to close", self.0.read_to_end(&mut rest)).await?;
        Ok(String::from_utf8_lossy(&rest).into_owned())
    }

    pub(crate) async fn take(&mut self, count: usize) -> Option<Vec<u8>> {
        let mut read = vec![0; count];
        within("more bytes", self.0.read_exact(&mut read)).await.ok().map(|_| read)
    }

    /// Reads through the next empty line, in lower case.
    pub async fn head(&mut self) -> String {
        let head = within("a head", read_head(&mut self.0)).await.expect("a head before the connection closes");
        String::from_utf8_lossy(&head).to_ascii_lowercase()
    }

    /// Reads exactly `text`.
    pub async fn expect(&mut self, text: &str) {
        let mut read = vec![0; text.len()];
        within(&format!("{text:.200}"), self.0.read_exact(&mut read))
            .await
            .expect("more bytes before the connection closes");
        assert_eq!(String::from_utf8_lossy(&read), text);
    }

    /// Reads until the peer closes or resets the connection.
    pub async fn rest(mut self) -> String {
        let mut rest = Vec::new();
        within("the connection to close", self.0.read_to_end(&mut rest)).await.ok();
        String::from_utf8_lossy(&rest).into_owned()
    }
}

pub(crate) async fn read_head(socket: &mut (impl AsyncBufRead + Unpin)) -> Option<Vec<u8>> {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        socket.read_until(b'\n', &mut head).await.ok().filter(|&read| read > 0)?;
    }
    Some(head)
}
