use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use tokio::io::BufReader;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinHandle, JoinSet};

use crate::port::BACKLOG;
use crate::{Answer, Exchange, Port, Request, within};

type Handler = Arc<dyn Fn(&Request) -> Answer + Send + Sync>;

/// An HTTP/1.1 origin. It answers its routes at once and holds every other request until the test takes it with
/// [`App::next`]. It writes to the socket itself, so a test can break the protocol in any way it likes.
pub struct App {
    addr: SocketAddr,
    shared: Arc<Shared>,
    held: tokio::sync::Mutex<mpsc::Receiver<Exchange>>,
    acceptor: JoinHandle<()>,
}

struct Shared {
    routes: Mutex<Vec<(String, Handler)>>,
    seen: Mutex<Vec<Request>>,
    gate: mpsc::Sender<Exchange>,
}

impl App {
    /// Listens on a free port, on the current Tokio runtime.
    pub fn start() -> Self {
        let socket = TcpSocket::new_v4().expect("a socket");
        socket.bind(([127, 0, 0, 1], 0).into()).expect("a free port");
        Self::over(socket.listen(BACKLOG).expect("a listener"))
    }

    pub fn start_on(port: &Port) -> Self {
        Self::over(port.listen())
    }

    /// Closes the listener, and every connection that the test does not hold.
    pub async fn stop(mut self) {
        self.acceptor.abort();
        (&mut self.acceptor).await.ok();
    }

    fn over(listener: TcpListener) -> Self {
        let addr = listener.local_addr().expect("a bound address");
        let (gate, held) = mpsc::channel(BACKLOG as usize);
        let shared = Arc::new(Shared { routes: Mutex::default(), seen: Mutex::default(), gate });
        let acceptor = tokio::spawn(accept(listener, Arc::clone(&shared)));
        Self { addr, shared, held: held.into(), acceptor }
    }

    pub fn addr(&self) -> SocketAddr {
        self.addr
    }

    /// Answers targets that start with `prefix` at once. The route added last wins.
    pub fn route(&self, prefix: &str, handler: impl Fn(&Request) -> Answer + Send + Sync + 'static) {
        self.shared.routes.lock().unwrap().push((prefix.to_owned(), Arc::new(handler)));
    }

    /// A route with a fixed answer.
    pub fn serve(&self, prefix: &str, answer: Answer) {
        self.route(prefix, move |_| answer.clone());
    }

    /// The oldest held request.
    pub async fn next(&self) -> Exchange {
        let mut held = self.held.lock().await;
        within("a request to reach the app", held.recv()).await.expect("the app is running")
    }

    /// Waits until `count` requests are held at the same time, which proves that none of them waits for another.
    pub async fn take(&self, count: usize) -> Vec<Exchange> {
        let mut exchanges = Vec::new();
        for _ in 0..count {
            exchanges.push(self.next().await);
        }
        exchanges
    }

    /// Every request so far, in order of arrival.
    pub fn requests(&self) -> Vec<Request> {
        self.shared.seen.lock().unwrap().clone()
    }

    /// How many requests had this target.
    pub fn count(&self, target: &str) -> usize {
        self.shared.seen.lock().unwrap().iter().filter(|request| request.target == target).count()
    }
}

impl Drop for App {
    fn drop(&mut self) {
        self.acceptor.abort();
    }
}

async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    loop {
        let (socket, _) = listener.accept().await.expect("the app accepts a connection");
        connections.spawn(converse(socket, Arc::clone(&shared)));
    }
}

/// Lends the socket to one exchange after another, until one of them does not give it back.
async fn converse(socket: TcpStream, shared: Arc<Shared>) -> Option<()> {
    socket.set_nodelay(true).ok()?;
    let mut socket = BufReader::new(socket);
    let mut reused = false;
    loop {
        let request = Request::read(&mut socket, reused).await?;
        shared.seen.lock().unwrap().push(request.clone());
        let route = shared.routes.lock().unwrap().iter().rfind(|route| request.target.starts_with(&route.0)).cloned();
        let (give_back, given_back) = oneshot::channel();
        let exchange = Exchange::new(request, socket, give_back);
        match route {
            Some((_, handler)) => {
                let answer = handler(&exchange.request);
                exchange.try_answer(answer).await.ok()?;
            }
            None => shared.gate.send(exchange).await.ok()?,
        }
        socket = given_back.await.ok()?;
        reused = true;
    }
}
