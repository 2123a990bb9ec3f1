//! `ringcache demo`: a slow app, a config file and a certificate, so that the proxy can be tried with nothing else.

pub mod app;

use std::fs::{self, Permissions};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

const CONFIG: &str = "\
# Save this file and the change is in force at once. A mistake is reported in the log and in /status,
# and the last good settings keep serving.

capacity: 64Mi        # bytes held, in all
# slotCount: 1000     # entries held
# maxEntrySize: 1Mi   # larger bodies stream through
# eviction: FIFO      # or S3FIFO, the default
";

/// The running app and its files. Dropping it stops the one and removes the others.
pub struct Demo {
    pub upstream: SocketAddr,
    pub config: PathBuf,
    pub cert: PathBuf,
    pub key: PathBuf,
    app: JoinHandle<()>,
    _directory: TempDir,
}

impl Demo {
    pub async fn prepare() -> io::Result<Self> {
        let directory =
            tempfile::Builder::new().prefix("ringcache-demo-").permissions(Permissions::from_mode(0o700)).tempdir()?;
        let [config, cert, key] = ["config.yaml", "cert.pem", "key.pem"].map(|name| directory.path().join(name));
        let names = ["localhost", "127.0.0.1", "::1"].map(String::from);
        let identity = rcgen::generate_simple_self_signed(names).map_err(io::Error::other)?;
        fs::write(&config, CONFIG)?;
        fs::write(&cert, identity.cert.pem())?;
        fs::write(&key, identity.signing_key.serialize_pem())?;

        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let upstream = listener.local_addr()?;
        Ok(Self { upstream, config, cert, key, app: tokio::spawn(app::serve(listener)), _directory: directory })
    }

    /// A tour to paste into another terminal. Its commands are the indented lines.
    pub fn instructions(&self, http: SocketAddr, https: SocketAddr, admin: SocketAddr) -> String {
        let [http, https, admin] = [http, https, admin].map(reachable);
        let (config, cert) = (shell_quoted(&self.config), shell_quoted(&self.cert));
        let slow = format!("'http://{http}/test?chunks=20'");
        let counts =
            format!(r#"curl -sS 'http://{admin}/status' | grep -oE '"(entries|usedBytes|evictions)": ?[0-9]+'"#);
        format!(
            "\
ringcache is in front of a slow app. Paste these lines into another terminal. Ctrl-C here ends the demo.

proxy   http://{http} and https://{https}
watch   http://{admin}/
status  http://{admin}/status
config  {config}

1. A leader starts a fetch of 20 pieces, which takes 4 seconds. A follower joins halfway: it gets the
   pieces so far at once and the rest as they come. Its Cache-Status says \"collapsed\".
   The line that says \"stored\" is the leader's.

    curl -sSi {slow} | grep -i '^cache-status' & sleep 2; curl -sSiN {slow}

2. A hit: the whole body at once, still from fetch 1.

    curl -sSi {slow}

3. An eviction. Store ten bodies of 200 KiB, over TLS, then lower the capacity to 1 MiB.

    curl -sS --cacert {cert} 'https://{https}/test?size=200Ki&n=[1-10]' > /dev/null
    {counts}
    echo 'capacity: 1Mi' > {config}; sleep 1
    {counts}
"
        )
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        self.app.abort();
    }
}

/// A listener on every interface is reached through loopback, which the certificate names.
fn reachable(address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, address.port()).into() } else { address }
}

fn shell_quoted(path: &Path) -> String {
    format!("'{}'", path.to_string_lossy().replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_demos_files_load_and_are_removed_with_it() {
        let demo = Demo::prepare().await.unwrap();
        ringcache_config::Config::read(&demo.config).unwrap();
        crate::tls::server_config(&fs::read(&demo.cert).unwrap(), &fs::read(&demo.key).unwrap()).unwrap();
        let key = demo.key.clone();
        drop(demo);
        assert!(!key.exists());
    }

    #[test]
    fn a_path_reaches_the_shell_unchanged() {
        let path = "/tmp/it's $HOME `id` \"here\"";
        let command = format!("printf %s {}", shell_quoted(Path::new(path)));
        let output = std::process::Command::new("sh").args(["-c", &command]).output().unwrap();
        assert_eq!(output.stdout, path.as_bytes());
    }
}
