use std::net::SocketAddr;

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::Port;

/// Passes TCP connections on to a server, until the test cuts it.
pub struct Relay {
    port: Port,
    server: SocketAddr,
    acceptor: JoinSet<()>,
}

impl Relay {
    pub fn to(server: SocketAddr) -> Self {
        let mut relay = Self { port: Port::default(), server, acceptor: JoinSet::new() };
        relay.mend();
        relay
    }

    pub fn addr(&self) -> SocketAddr {
        self.port.addr()
    }

    /// Closes every connection and refuses new ones.
    pub async fn cut(&mut self) {
        self.acceptor.shutdown().await;
    }

    pub fn mend(&mut self) {
        self.acceptor.spawn(accept(self.port.listen(), self.server));
    }
}

async fn accept(listener: TcpListener, server: SocketAddr) {
    let mut connections = JoinSet::new();
    loop {
        let (mut near, _) = listener.accept().await.expect("the relay accepts a connection");
        connections.spawn(async move {
            let mut far = TcpStream::connect(server).await?;
            near.set_nodelay(true).and(far.set_nodelay(true))?;
            copy_bidirectional(&mut near, &mut far).await
        });
    }
}
