use std::ffi::OsString;
use std::io;
use std::net::SocketAddr;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::process::Process;
use crate::{Mount, Port, Save, eventually, within};

const CONFIG: &str = "redis.conf";

/// A real `redis-server`, or the program that `REDIS_SERVER` names, without persistence. Dropping it kills it.
pub struct Redis {
    port: Port,
    args: Vec<String>,
    /// A sentinel insists on a file that it can rewrite.
    config: Mount,
    process: Option<Process>,
}

impl Redis {
    pub async fn start() -> Self {
        Self::start_with(&[]).await
    }

    /// With more arguments, such as `["--maxmemory", "2mb"]`. The command helpers know a `--requirepass`.
    pub async fn start_with(args: &[&str]) -> Self {
        let (args, config) = (args.iter().map(|&arg| arg.to_owned()).collect(), Mount::new(Save::InPlace));
        config.write(&[(CONFIG, b"")]);
        let mut redis = Self { port: Port::for_a_child(), args, config, process: None };
        redis.restart().await;
        redis
    }

    pub fn addr(&self) -> SocketAddr {
        self.port.addr()
    }

    pub fn url(&self) -> String {
        format!("redis://{}", self.addr())
    }

    /// Runs a command that must succeed. The reply is a string, a number, null, or an array of those.
    pub async fn command(&self, words: &[&str]) -> Value {
        self.try_command(words).await.unwrap_or_else(|error| panic!("{words:?} failed: {error}"))
    }

    pub async fn try_command(&self, words: &[&str]) -> Result<Value, String> {
        let exchange = async {
            let mut socket = BufReader::new(TcpStream::connect(self.addr()).await?);
            if let Some(pair) = self.args.windows(2).find(|pair| pair[0] == "--requirepass") {
                call(&mut socket, &["AUTH", &pair[1]]).await?;
            }
            call(&mut socket, words).await
        };
        within("the server's reply", exchange).await.map_err(|error| error.to_string())
    }

    /// Sends SIGKILL. The port then refuses connections.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Kills the server if it is running, starts an empty one on the same port, and waits until that answers.
    pub async fn restart(&mut self) {
        self.kill();
        let mut command = Command::new(program());
        command.arg(self.config.path(CONFIG)).args(["--bind", "127.0.0.1", "--save", ""]);
        command.args(["--port", &self.addr().port().to_string()]).args(&self.args);
        let mut process = Process::spawn(command);
        eventually("the server to answer", async || {
            assert!(process.is_running(), "the server exited at start:\n{}", process.output("stdout"));
            self.try_command(&["PING"]).await
        })
        .await;
        self.process = Some(process);
    }

    /// Sends SIGSTOP. Connections are still accepted, and nothing is answered.
    pub fn pause(&self) {
        self.process.as_ref().expect("a running server").signal(Signal::SIGSTOP);
    }

    pub fn resume(&self) {
        self.process.as_ref().expect("a running server").signal(Signal::SIGCONT);
    }
}

fn program() -> OsString {
    let program = std::env::var_os("REDIS_SERVER").unwrap_or_else(|| "redis-server".into());
    if let Err(error) = Command::new(&program).arg("--version").output() {
        panic!("cannot run {program:?}: {error}; run `apt-get install redis-server`, or set REDIS_SERVER");
    }
    program
}

async fn call(socket: &mut BufReader<TcpStream>, words: &[&str]) -> io::Result<Value> {
    let bulks: String = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
    socket.write_all(format!("*{}\r\n{bulks}", words.len()).as_bytes()).await?;
    read_reply(socket).await
}

async fn read_reply(socket: &mut BufReader<TcpStream>) -> io::Result<Value> {
    let mut line = String::new();
    socket.read_line(&mut line).await?;
    let (kind, rest) = line.trim_end().split_at_checked(1).ok_or(io::ErrorKind::UnexpectedEof)?;
    match (kind, rest.parse::<i64>()) {
        ("+", _) => Ok(rest.into()),
        (":", Ok(number)) => Ok(number.into()),
        ("$" | "*", Ok(-1)) => Ok(Value::Null),
        ("$", Ok(length)) => {
            let mut bytes = vec![0; length as usize + "\r\n".len()];
            socket.read_exact(&mut bytes).await?;
            Ok(String::from_utf8_lossy(&bytes[..length as usize]).into())
        }
        ("*", Ok(count)) => {
            let mut items = Vec::new();
            for _ in 0..count {
                items.push(Box::pin(read_reply(socket)).await?);
            }
            Ok(items.into())
        }
        _ => Err(io::Error::other(rest)),
    }
}
