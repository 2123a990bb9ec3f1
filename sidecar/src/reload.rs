//! Keeps the last good config and certificate in force as their files change.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use ringcache_config::{Config, ConfigError, Settings};
use rustls::ServerConfig;
use serde::Serialize;

use crate::tls;
use crate::watch::{self, Content};

/// The last good value read from some files.
pub struct Live<T> {
    value: ArcSwap<T>,
    status: Mutex<ReloadStatus>,
}

/// How reloading has gone, as `/status` shows it.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ReloadStatus {
    pub path: Option<String>,
    /// Changes applied since the start.
    pub reloads: u64,
    /// Why the files as they are now are not in force.
    pub error: Option<ConfigError>,
}

#[derive(Clone)]
pub struct Identity {
    pub config: Arc<ServerConfig>,
    /// In seconds since 1970.
    pub expires: Option<i64>,
}

/// Loads and follows the config file. `apply` gets each config before [`Live::current`] shows it.
///
/// Until the file has been good once, the config is one that turns caching off.
pub fn watch_config(path: PathBuf, apply: impl Fn(&Config) + Send + Sync + 'static) -> Arc<Live<Config>> {
    let plain_proxy = Config { settings: Settings { enabled: false, ..Settings::default() }, ..Config::default() };
    Live::follow("config", [path], plain_proxy, apply, |[content]| {
        let config = Config::parse(content.as_ref().map_err(Clone::clone)?)?;
        if !config.ignored.is_empty() {
            tracing::warn!(keys = ?config.ignored, "ignoring settings from a newer controller; restart the pod to use them");
        }
        Ok(config)
    })
}

/// Loads and follows a certificate and its key. The value is `None` until they have been good once.
pub fn watch_tls(cert: PathBuf, key: PathBuf) -> Arc<Live<Option<Identity>>> {
    let files = [cert.clone(), key.clone()];
    let parse = move |[cert_pem, key_pem]: &[Content; 2]| {
        let cert_pem = cert_pem.as_ref().map_err(|error| unreadable("--tls-cert", &cert, error))?;
        let key_pem = key_pem.as_ref().map_err(|error| unreadable("--tls-key", &key, error))?;
        let config = tls::server_config(cert_pem, key_pem).map_err(|error| ConfigError::new(error.to_string()))?;
        Ok(Some(Identity { config, expires: tls::expiry(cert_pem) }))
    };
    Live::follow("certificate", files, None, |_| {}, parse)
}

fn unreadable(flag: &str, path: &Path, error: &ConfigError) -> ConfigError {
    ConfigError::new(format!("{flag} {}: {error}", path.display()))
}

impl<T> Live<T> {
    /// A value that has no file and never changes.
    pub fn fixed(value: T) -> Arc<Self> {
        Arc::new(Self { value: ArcSwap::from_pointee(value), status: Mutex::default() })
    }

    pub fn current(&self) -> Arc<T> {
        self.value.load_full()
    }

    pub fn status(&self) -> ReloadStatus {
        self.status.lock().clone()
    }

    /// The present error as one line, with the file's path.
    pub fn error(&self) -> Option<String> {
        let ReloadStatus { path, error, .. } = self.status();
        Some(format!("{}: {}", path?, error?))
    }
}

impl<T: Send + Sync + 'static> Live<T> {
    fn follow<const N: usize>(
        what: &'static str,
        files: [PathBuf; N],
        fallback: T,
        apply: impl Fn(&T) + Send + 'static,
        parse: impl Fn(&[Content; N]) -> Result<T, ConfigError> + Send + 'static,
    ) -> Arc<Self> {
        let path = files.first().map(|file| file.display().to_string()).unwrap_or_default();
        let contents = files.each_ref().map(|file| watch::read(file));
        let (value, error) = match parse(&contents) {
            Ok(value) => (value, None),
            Err(error) => {
                tracing::error!(?path, "cannot load the {what}: {error}");
                (fallback, Some(error))
            }
        };
        apply(&value);
        let status = Mutex::new(ReloadStatus { path: Some(path.clone()), reloads: 0, error });
        let live = Arc::new(Self { value: ArcSwap::from_pointee(value), status });

        let weak = Arc::downgrade(&live);
        watch::spawn(files, contents, move |contents| {
            let Some(live) = weak.upgrade() else { return ControlFlow::Break(()) };
            match parse(contents) {
                Ok(value) => {
                    apply(&value);
                    live.publish(value);
                    tracing::info!(?path, "reloaded the {what}");
                }
                Err(error) => {
                    tracing::error!(?path, "the changed {what} is not applied: {error}");
                    live.status.lock().error = Some(error);
                }
            }
            ControlFlow::Continue(())
        });
        live
    }

    /// The value goes first, so that whoever sees the count rise also sees the change.
    fn publish(&self, value: T) {
        self.value.store(Arc::new(value));
        let mut status = self.status.lock();
        status.reloads += 1;
        status.error = None;
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;
    use std::time::{Duration, Instant};

    use super::*;

    #[track_caller]
    fn eventually(holds: impl Fn() -> bool) {
        let deadline = Instant::now() + Duration::from_secs(30);
        while !holds() {
            assert!(Instant::now() < deadline, "the change never took effect");
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Lays out one file the way the kubelet does, and deletes the version before.
    fn mount(directory: &Path, version: u32, text: &str) {
        let at = |name: &str| directory.join(name);
        fs::create_dir(at(&format!("..{version}"))).unwrap();
        fs::write(at(&format!("..{version}/config")), text).unwrap();
        symlink(format!("..{version}"), at("..data_tmp")).unwrap();
        fs::rename(at("..data_tmp"), at("..data")).unwrap();
        match version {
            0 => symlink("..data/config", at("config")).unwrap(),
            _ => fs::remove_dir_all(at(&format!("..{}", version - 1))).unwrap(),
        }
    }

    #[test]
    fn a_mounted_config_is_swapped_twice_and_then_outlives_a_broken_one() {
        let directory = tempfile::tempdir().unwrap();
        mount(directory.path(), 0, "slotCount: 10");
        let applied = Arc::new(Mutex::new(Vec::new()));
        let record = applied.clone();
        let live = watch_config(directory.path().join("config"), move |new| record.lock().push(new.settings.slots()));
        for version in [1, 2] {
            mount(directory.path(), version, &format!("slotCount: {version}"));
            eventually(|| live.status().reloads == u64::from(version));
        }

        mount(directory.path(), 3, "\nslotCount: 0");
        eventually(|| live.status().error.is_some_and(|error| error.line == Some(2)));
        assert_eq!(live.current().settings.slots(), 2);

        mount(directory.path(), 4, "slotCount: 4");
        eventually(|| live.error().is_none());
        assert_eq!(*applied.lock(), [10, 1, 2, 4]);
    }

    #[test]
    fn caching_is_off_until_a_missing_file_appears_and_then_survives_its_removal() {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().join("not/yet/config");
        let live = watch_config(path.clone(), |_| {});
        assert!(!live.current().settings.enabled && live.error().is_some());

        for slots in [1, 2] {
            fs::create_dir_all(root.path().join("not/yet")).unwrap();
            fs::write(&path, format!("slotCount: {slots}")).unwrap();
            eventually(|| live.error().is_none());
            fs::remove_dir_all(root.path().join("not")).unwrap();
            eventually(|| live.error().is_some());
            assert_eq!(live.current().settings.slots(), slots);
        }
    }

    #[test]
    fn a_new_certificate_waits_for_its_key() {
        let directory = tempfile::tempdir().unwrap();
        let (cert, key) = (directory.path().join("cert"), directory.path().join("key"));
        let [old, new] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
        fs::write(&cert, old.cert.pem()).unwrap();
        fs::write(&key, old.signing_key.serialize_pem()).unwrap();
        let live = watch_tls(cert.clone(), key.clone());
        let first = live.current();
        assert!(first.is_some());

        fs::write(&cert, new.cert.pem()).unwrap();
        eventually(|| live.error().is_some_and(|error| error.contains("does not belong")));
        assert!(Arc::ptr_eq(&first, &live.current()));

        fs::write(&key, new.signing_key.serialize_pem()).unwrap();
        eventually(|| live.error().is_none());
        assert!(live.current().is_some() && !Arc::ptr_eq(&first, &live.current()));
    }
}
