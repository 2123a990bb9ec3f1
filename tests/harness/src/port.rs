use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use tokio::net::{TcpListener, TcpSocket};

pub(crate) const BACKLOG: u32 = 4096;

/// An address that apps can come and go on. Between them it refuses connections, and no other test can take it.
pub struct Port(TcpSocket);

impl Default for Port {
    fn default() -> Self {
        Self::on(Ipv4Addr::LOCALHOST.into())
    }
}

impl Port {
    pub fn on(ip: IpAddr) -> Self {
        let socket = socket_for(ip);
        socket.bind((ip, 0).into()).expect("a free port");
        // Only now, so that the port is not one that is shared already.
        socket.set_reuseport(true).expect("SO_REUSEPORT is set");
        Self(socket)
    }

    /// For a process that binds with SO_REUSEADDR, which Linux allows beside a socket that does not listen.
    pub fn for_a_child() -> Self {
        let port = Self::default();
        port.0.set_reuseaddr(true).expect("SO_REUSEADDR is set");
        port
    }

    pub fn addr(&self) -> SocketAddr {
        self.0.local_addr().expect("a bound address")
    }

    pub(crate) fn listen(&self) -> TcpListener {
        let socket = socket_for(self.addr().ip());
        socket.set_reuseport(true).expect("SO_REUSEPORT is set");
        socket.bind(self.addr()).expect("the reserved port");
        socket.listen(BACKLOG).expect("a listener")
    }
}

fn socket_for(ip: IpAddr) -> TcpSocket {
    if ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.expect("a socket")
}
