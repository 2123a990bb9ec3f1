//! Finding the server that has a fleet's keys, and connecting to it.
//!
//! All of a fleet's keys are in one slot of a cluster, so each kind of deployment comes down to one plain connection.
//! The crate's own cluster and sentinel clients would change servers unseen, while a pod has to notice that.

use std::path::{Path, PathBuf};
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, InfoDict, IntoConnectionInfo, RedisConnectionInfo,
    RedisError, TlsCertificates, cmd,
};
use ringcache_config::ServerUrl;

use crate::secret;

const CONNECT_TIME: Duration = Duration::from_secs(2);
const SENTINEL_CHECK: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{:.300}{}", .0.to_string(), hint(.0))]
    Server(#[from] RedisError),
    #[error("the server did not answer in time")]
    Timeout,
    #[error("not connected to the server")]
    Disconnected,
    #[error("the sentinels know no server named {0:?}; check the last part of the URL")]
    UnknownName(String),
    #[error("the server is a replica; name its primary, or its sentinels")]
    Replica,
    #[error("the sentinels have chosen another server")]
    Replaced,
}

/// Where one fleet's keys are.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub url: ServerUrl,
    pub name: String,
    pub secret_dir: Option<PathBuf>,
}

pub struct Connection {
    pub commands: MultiplexedConnection,
    /// Changes when the server restarts. Empty if it will not say.
    pub run_id: String,
    /// Changes when it fails over, even if it later becomes the primary again.
    pub history: String,
    address: Address,
}

type Address = (String, u16);

impl Connection {
    /// Tells one server from another, as far as it lets itself be known.
    pub fn identity(&self) -> String {
        if self.run_id.is_empty() { format!("{:?}", self.address) } else { format!("{} {}", self.run_id, self.history) }
    }
}

impl Site {
    pub fn key(&self, suffix: &str) -> String {
        format!("ringcache:{{{}}}:{suffix}", self.name)
    }

    pub async fn connect(&self) -> Result<Connection, Fault> {
        match &self.url.sentinel_name {
            Some(name) => within(CONNECT_TIME, self.connect_to(self.ask_sentinels(name).await?)).await,
            None => self.try_each_host(|host| self.connect_through(host)).await,
        }
    }

    /// A primary that is cut off from its sentinels does not know that it has been replaced.
    pub async fn until_replaced(&self, connection: &Connection) -> Fault {
        let Some(name) = &self.url.sentinel_name else { return std::future::pending().await };
        loop {
            tokio::time::sleep(SENTINEL_CHECK).await;
            if self.ask_sentinels(name).await.is_ok_and(|address| address != connection.address) {
                return Fault::Replaced;
            }
        }
    }

    async fn ask_sentinels(&self, name: &str) -> Result<Address, Fault> {
        self.try_each_host(|host| async move {
            let mut sentinel = self.open(&host, "sentinel-", 0).await?;
            let found: Option<_> =
                cmd("SENTINEL").arg("get-master-addr-by-name").arg(name).query_async(&mut sentinel).await?;
            found.ok_or_else(|| Fault::UnknownName(name.into()))
        })
        .await
    }

    async fn connect_through(&self, host: Address) -> Result<Connection, Fault> {
        match self.connect_to(host.clone()).await {
            Err(Fault::Server(error)) if let Some((name, port)) = redirection(&error) => {
                // A node that does not know its own name leaves it out.
                self.connect_to((if name.is_empty() { host.0 } else { name }, port)).await
            }
            other => other,
        }
    }

    async fn connect_to(&self, address: Address) -> Result<Connection, Fault> {
        let mut commands = self.open(&address, "", self.url.database).await?;
        cmd("EXISTS").arg(self.key("log")).exec_async(&mut commands).await?;
        // The default sections include `server` and `replication`. A user may be denied the command.
        let info: Option<InfoDict> = cmd("INFO").query_async(&mut commands).await.ok();
        let field = |name| info.as_ref().and_then(|info| info.get::<String>(name)).unwrap_or_default();
        if field("role") == "slave" {
            return Err(Fault::Replica);
        }
        Ok(Connection { commands, run_id: field("run_id"), history: field("master_replid"), address })
    }

    /// The secret is read for each connection, so that new content needs no restart.
    async fn open(&self, (host, port): &Address, role: &str, database: u16) -> Result<MultiplexedConnection, Fault> {
        let (dir, host, port) = (self.secret_dir.as_deref(), host.clone(), *port);
        let mut login = RedisConnectionInfo::default().set_db(database.into()).set_skip_set_lib_name();
        if let Some(password) = secret::line(dir, &format!("{role}password")) {
            login = login.set_password(password);
        }
        if let Some(username) = secret::line(dir, &format!("{role}username")) {
            login = login.set_username(username);
        }
        let address = match self.url.tls {
            true => ConnectionAddr::TcpTls { host, port, insecure: false, tls_params: None },
            false => ConnectionAddr::Tcp(host, port),
        };
        let info = address.into_connection_info()?.set_redis_settings(login);
        let info = info.set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let client = if self.url.tls { Client::build_with_tls(info, certificates(dir)) } else { Client::open(info) }?;
        // Callers set the time limits.
        let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        Ok(client.get_multiplexed_async_connection_with_config(&config).await?)
    }

    async fn try_each_host<T, F>(&self, attempt: impl Fn(Address) -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let (mut hosts, mut outcome) = (self.url.hosts.clone(), Err(Fault::Disconnected));
        fastrand::shuffle(&mut hosts);
        while let Some(host) = hosts.pop().filter(|_| outcome.is_err()) {
            outcome = within(CONNECT_TIME, attempt(host)).await;
        }
        outcome
    }
}

pub async fn within<T, E: Into<Fault>>(limit: Duration, call: impl Future<Output = Result<T, E>>) -> Result<T, Fault> {
    tokio::time::timeout(limit, call).await.map_err(|_| Fault::Timeout)?.map_err(Into::into)
}

fn certificates(dir: Option<&Path>) -> TlsCertificates {
    // The crate builds its TLS settings from the process's default.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let identity = secret::bytes(dir, "tls.crt").zip(secret::bytes(dir, "tls.key"));
    TlsCertificates {
        client_tls: identity.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key }),
        root_cert: secret::bytes(dir, "ca.crt"),
    }
}

fn redirection(error: &RedisError) -> Option<Address> {
    let (name, port) = error.redirect_node()?.0.rsplit_once(':')?;
    Some((name.trim_matches(['[', ']']).into(), port.parse().ok()?))
}

fn hint(error: &RedisError) -> &'static str {
    match (error.kind(), error.code()) {
        (redis::ErrorKind::AuthenticationFailed, _) | (_, Some("NOAUTH" | "WRONGPASS")) => {
            "; put the right password in the fleet's Secret"
        }
        (_, Some("NOPERM")) => "; allow the user the keys ringcache:* and scripts",
        _ => "",
    }
}
