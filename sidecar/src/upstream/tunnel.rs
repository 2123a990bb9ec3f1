//! A connection to the app that has left HTTP, after an upgrade or a CONNECT.

use std::pin::Pin;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};

pub trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

/// `None` if the app's side failed to open.
pub(super) type Opened = Option<Box<dyn Duplex>>;

pub struct Tunnel(Pin<Box<dyn Future<Output = Opened> + Send>>);

impl Tunnel {
    pub(super) fn new(opening: impl Future<Output = Opened> + Send + 'static) -> Self {
        Self(Box::pin(opening))
    }

    /// `early` is what the client has sent already.
    pub async fn join(self, client: impl Duplex, early: Bytes) {
        let Some(mut app) = self.0.await else { return };
        let (reader, writer) = tokio::io::split(client);
        let mut client = tokio::io::join((&early[..]).chain(reader), writer);
        // Either side's error ends the tunnel, and the other side sees that as a close.
        let _ = tokio::io::copy_bidirectional(&mut client, &mut app).await;
    }
}
