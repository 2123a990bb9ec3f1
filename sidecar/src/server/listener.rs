//! Accepting connections.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::limits;

/// The pause after a failed accept. The usual cause is a lack of descriptors, which trying at once would not cure.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => match TcpSocket::new_v6() {
                // `[::]` means every address, also on a kernel without IPv6.
                Err(_) if address.ip().is_unspecified() => {
                    return Self::bind((Ipv4Addr::UNSPECIFIED, address.port()).into());
                }
                socket => socket?,
            },
        };
        if address.is_ipv6() {
            SockRef::from(&socket).set_only_v6(false)?;
        }
        socket.set_reuseaddr(true)?;
        // Accepted connections inherit these.
        socket.set_nodelay(true)?;
        let keepalive = TcpKeepalive::new().with_time(limits::KEEPALIVE).with_interval(limits::KEEPALIVE_INTERVAL);
        SockRef::from(&socket).set_tcp_keepalive(&keepalive)?;
        // Sandboxed kernels may lack it.
        #[cfg(target_os = "linux")]
        let _ = SockRef::from(&socket).set_tcp_notsent_lowat(limits::UNSENT_BYTES);
        socket.bind(address)?;
        let socket = socket.listen(limits::LISTEN_BACKLOG)?;
        Ok(Self { address: socket.local_addr()?, socket })
    }

    /// Whether a connection to `address` from this machine would come here.
    pub fn answers_at(&self, address: SocketAddr) -> bool {
        let own = self.address.ip();
        address.port() == self.address.port()
            && (address.ip() == own || (own.is_unspecified() && address.ip().is_loopback()))
    }

    pub async fn accept(&self) -> (TcpStream, SocketAddr) {
        let mut reported = false;
        loop {
            match self.socket.accept().await {
                Ok(accepted) => return accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(&mut reported, true) {
                        tracing::warn!(address = %self.address, %error, "cannot accept connections for now");
                    }
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }
}

impl From<Listener> for TcpListener {
    fn from(listener: Listener) -> Self {
        listener.socket
    }
}
