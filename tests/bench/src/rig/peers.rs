//! The servers being compared, and how each is started.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};
use clap::ValueEnum;

use super::Rig;
use super::loads::{Load, Traffic, Transport};
use crate::KIB;

const CAPACITY_MIB: usize = 64;

pub const PEERS: &[Peer] = &[
    Peer { name: "ringcache", role: Role::Ours, has_tls: true, command: ringcache },
    Peer { name: "ringcache-traced", role: Role::Ours, has_tls: true, command: traced },
    Peer { name: "baseline", role: Role::Ours, has_tls: true, command: baseline },
    Peer { name: "nginx", role: Role::Rival, has_tls: true, command: nginx },
    Peer { name: "varnish", role: Role::Rival, has_tls: false, command: varnish },
    Peer { name: "haproxy", role: Role::Rival, has_tls: true, command: haproxy },
    Peer { name: "envoy", role: Role::Rival, has_tls: true, command: envoy },
    Peer { name: "hyper", role: Role::Floor, has_tls: true, command: hyper },
];

pub struct Peer {
    pub name: &'static str,
    pub role: Role,
    has_tls: bool,
    /// Writes the server's config and returns its command line.
    pub command: fn(&Setup) -> Result<Vec<OsString>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Ours,
    /// Another caching proxy.
    Rival,
    /// Never asks the app, and so can only be compared on hits.
    Floor,
}

impl Peer {
    pub fn serves(&self, load: &Load) -> bool {
        (self.has_tls || load.transport == Transport::Plain)
            && (self.role != Role::Floor || load.traffic == Traffic::Hits)
    }
}

pub struct Setup<'a> {
    pub rig: &'a Rig,
    pub load: &'a Load,
    pub listen: SocketAddr,
    pub upstream: SocketAddr,
    /// The server's own directory, on tmpfs.
    pub dir: &'a Path,
}

impl Setup<'_> {
    /// Fills in a template. A line that ends in `#if WORD` is kept only where the word applies to the load.
    fn write_config(&self, template: &str) -> Result<OsString> {
        let Load { size, transport, traffic, .. } = *self.load;
        let applies = |word| match word {
            "plain" => transport == Transport::Plain,
            "tls" => transport != Transport::Plain,
            "followers" => traffic == Traffic::Followers,
            // A small body is cheaper sent in one write with its head.
            "large" => size > 16 * KIB,
            _ => unreachable!("a template names the unknown condition {word}"),
        };
        let lines = template.lines().filter(|line| line.split_once("#if ").is_none_or(|(_, word)| applies(word)));
        let config = String::from_iter(lines.flat_map(|line| [line, "\n"]))
            .replace("@APP@", &self.upstream.to_string())
            .replace("@APP_PORT@", &self.upstream.port().to_string())
            .replace("@PORT@", &self.listen.port().to_string())
            .replace("@PEM@", &self.pem().to_string_lossy())
            .replace("@NGINX_H2@", if transport == Transport::H2 { "http2" } else { "" })
            .replace("@BUFFER@", &(size.min(256 * KIB) + 16 * KIB).to_string())
            .replace("@LISTEN@", &self.listen.to_string())
            .replace("@DIR@", &self.dir.to_string_lossy())
            .replace("@CAPACITY_MIB@", &CAPACITY_MIB.to_string());
        // A directory of its own, because ringcache wakes on every change beside its config.
        let dir = self.dir.join("config");
        fs::create_dir(&dir)?;
        // Envoy goes by the extension.
        let path = dir.join("config.yaml");
        fs::write(&path, config)?;
        Ok(path.into())
    }

    /// The chain and the key, in one file.
    pub fn pem(&self) -> PathBuf {
        self.dir.join("tls/identity.pem")
    }
}

fn ringcache(setup: &Setup) -> Result<Vec<OsString>> {
    sidecar(setup, &setup.rig.ringcache, "")
}

fn traced(setup: &Setup) -> Result<Vec<OsString>> {
    let tracing = format!("tracing: {{endpoint: '{}', sampleRatio: 0.01}}", setup.rig.collector.endpoint());
    sidecar(setup, &setup.rig.ringcache, &tracing)
}

fn baseline(setup: &Setup) -> Result<Vec<OsString>> {
    sidecar(setup, setup.rig.choice.baseline.as_deref().context("name the other build with --baseline")?, "")
}

fn sidecar(setup: &Setup, binary: &Path, more_settings: &str) -> Result<Vec<OsString>> {
    let mut command = vec![
        binary.into(),
        "--threads=1".into(),
        format!("--upstream={}", setup.upstream).into(),
        "--admin-listen=127.0.0.1:0".into(),
        "--config".into(),
        setup.write_config(&[include_str!("../../templates/ringcache.yaml"), more_settings].concat())?,
    ];
    if setup.load.transport == Transport::Plain {
        command.push(format!("--listen={}", setup.listen).into());
    } else {
        command.extend(["--listen=127.0.0.1:0".into(), format!("--tls-listen={}", setup.listen).into()]);
        command.extend(["--tls-cert".into(), setup.pem().into(), "--tls-key".into(), setup.pem().into()]);
    }
    Ok(command)
}

fn haproxy(setup: &Setup) -> Result<Vec<OsString>> {
    let config = setup.write_config(include_str!("../../templates/haproxy.cfg"))?;
    Ok(vec![installed("haproxy", "haproxy")?.into(), "-db".into(), "-f".into(), config])
}

fn nginx(setup: &Setup) -> Result<Vec<OsString>> {
    let config = setup.write_config(include_str!("../../templates/nginx.conf"))?;
    Ok(vec![installed("nginx", "nginx")?.into(), "-e".into(), "stderr".into(), "-c".into(), config])
}

/// Varnish needs a thread for each request in progress, so it is held to one pool and, like the others, one core.
fn varnish(setup: &Setup) -> Result<Vec<OsString>> {
    let config = setup.write_config(include_str!("../../templates/varnish.vcl"))?;
    let options = format!(
        "-j none -F -T none -a {} -s malloc,{CAPACITY_MIB}m -p thread_pools=1 -p http_gzip_support=off -p vsl_space=1M \
         -p vsl_mask=-ReqHeader,-ReqUnset,-RespHeader,-RespUnset,-BereqHeader,-BereqUnset,-BerespHeader,-ObjHeader",
        setup.listen
    );
    let mut command = vec![installed("varnishd", "varnish")?.into()];
    command.extend(options.split(' ').map(OsString::from));
    if setup.load.traffic == Traffic::Followers {
        command.push("-pthread_pool_min=1100".into());
    }
    command.extend(["-n".into(), setup.dir.join("state").into(), "-f".into(), config]);
    Ok(command)
}

fn envoy(setup: &Setup) -> Result<Vec<OsString>> {
    let program =
        env::var_os("BENCH_ENVOY").context("use tests/bench/run, which installs Envoy, or set BENCH_ENVOY")?;
    let config = setup.write_config(include_str!("../../templates/envoy.yaml"))?;
    let options = ["--concurrency", "1", "--disable-hot-restart", "--log-level", "error", "--config-path"];
    Ok([program].into_iter().chain(options.map(OsString::from)).chain([config]).collect())
}

fn hyper(setup: &Setup) -> Result<Vec<OsString>> {
    let object = setup.load.object(0);
    Ok(vec![
        env::current_exe()?.into(),
        "floor".into(),
        setup.listen.to_string().into(),
        object.name.into(),
        object.size.to_string().into(),
        setup.load.transport.to_possible_value().context("a transport without a name")?.get_name().into(),
        setup.pem().into(),
    ])
}

/// Debian installs servers in /usr/sbin, which is not on an ordinary user's PATH.
pub fn installed(program: &str, package: &str) -> Result<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(["/usr/sbin".into()])
        .map(|dir| dir.join(program))
        .find(|path| path.is_file())
        .with_context(|| format!("{program} is missing: run `apt-get install {package}`, or pass `--only ringcache`"))
}
