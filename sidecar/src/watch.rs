//! Notices when the content of a few files changes.
//!
//! Events only say when to look, and content decides: no event names the file when the kubelet swaps its `..data`
//! link, and some file systems send none at all.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::ops::ControlFlow;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant};

use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use ringcache_config::{Config, ConfigError};

const POLL_WITH_EVENTS: Duration = Duration::from_secs(1);
const POLL_WITHOUT_EVENTS: Duration = Duration::from_millis(100);
/// How long new content must stay the same to count as saved.
const SETTLE: Duration = Duration::from_millis(10);
/// How long to wait for a file that is missing, empty or still changing.
const UNSETTLED_LIMIT: Duration = Duration::from_millis(100);
/// How long to wait for a writer to close the file.
const WRITER_LIMIT: Duration = Duration::from_secs(2);
/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// A file's bytes, or why they could not be read.
pub type Content = Result<Vec<u8>, ConfigError>;

/// Reads at most one byte more than a config file may have, which is enough for the parser to refuse it.
pub fn read(path: &Path) -> Content {
    let mut bytes = Vec::new();
    File::open(path)?.take(Config::MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Calls `changed` on a new thread each time the files differ from what was last `seen`, until it breaks.
pub fn spawn<const N: usize>(
    files: [PathBuf; N],
    mut seen: [Content; N],
    mut changed: impl FnMut(&[Content; N]) -> ControlFlow<()> + Send + 'static,
) {
    // A pipe, as in `--config <(...)`, can be read only once.
    if files.iter().any(|file| fs::metadata(file).is_ok_and(|found| !found.is_file() && !found.is_dir())) {
        return;
    }
    let started = thread::Builder::new().name("watch".to_owned()).spawn(move || {
        let read_all = || files.each_ref().map(|file| read(file));
        let mut events = Events::new();
        loop {
            // Watching comes before reading, so that no change falls between them.
            events.follow(&files);
            if read_all() != seen {
                let contents = settled(read_all, &events);
                if contents != seen && changed(&contents).is_break() {
                    return;
                }
                seen = contents;
            }
            events.wait();
        }
    });
    if let Err(error) = started {
        tracing::error!(%error, "cannot start a thread to watch files, so changes need a restart; raise the pid limit");
    }
}

/// Waits out a save in progress. Half a config file can be valid, and would evict entries for nothing.
fn settled<const N: usize>(read_all: impl Fn() -> [Content; N], events: &Events) -> [Content; N] {
    let start = Instant::now();
    let mut earlier = read_all();
    loop {
        thread::sleep(SETTLE);
        let was_written = events.has_writer();
        let contents = read_all();
        let all_present = contents.iter().all(|content| content.as_ref().is_ok_and(|bytes| !bytes.is_empty()));
        let patience = if was_written || events.has_writer() {
            WRITER_LIMIT
        } else if contents != earlier || !all_present {
            UNSETTLED_LIMIT
        } else {
            return contents;
        };
        if start.elapsed() >= patience {
            events.forget_writers();
            return contents;
        }
        earlier = contents;
    }
}

/// The file system's events, narrowed to the paths that matter.
struct Events {
    watcher: notify::Result<RecommendedWatcher>,
    paths: Arc<Mutex<Paths>>,
    wakeups: Receiver<()>,
    /// Keeps `wakeups` open when there is no watcher.
    _waker: SyncSender<()>,
    polling: bool,
}

#[derive(Default)]
struct Paths {
    /// Each file, and each symlink on the way to it.
    entries: HashSet<PathBuf>,
    /// The directories that hold `entries`.
    directories: HashSet<PathBuf>,
    /// Those of `entries` that were written to and not yet closed.
    being_written: HashSet<PathBuf>,
}

/// notify hides a failure to start its thread, and then panics both when it is used and when it is dropped.
fn if_running(mut watcher: RecommendedWatcher) -> notify::Result<RecommendedWatcher> {
    match watcher.configure(notify::Config::default()) {
        Ok(_) => Ok(watcher),
        Err(error) => {
            std::mem::forget(watcher);
            Err(error)
        }
    }
}

impl Events {
    fn new() -> Self {
        let paths = Arc::new(Mutex::new(Paths::default()));
        let (waker, wakeups) = sync_channel(1);
        let watcher = notify::recommended_watcher({
            let (paths, waker) = (paths.clone(), waker.clone());
            move |event: notify::Result<Event>| {
                if event.is_ok_and(|event| paths.lock().note(&event)) {
                    // A full channel means that a wake-up is already due.
                    let _ = waker.try_send(());
                }
            }
        });
        Self { watcher: watcher.and_then(if_running), paths, wakeups, _waker: waker, polling: false }
    }

    /// Moves the watches to wherever the files' symlinks lead now.
    fn follow(&mut self, files: &[PathBuf]) {
        let entries: HashSet<_> = files.iter().flat_map(|file| entries_leading_to(file)).collect();
        let directories: HashSet<_> = entries.iter().filter_map(|entry| entry.parent()).map(Path::to_owned).collect();
        let former = {
            let mut paths = self.paths.lock();
            paths.being_written.retain(|entry| entries.contains(entry));
            paths.entries = entries;
            std::mem::replace(&mut paths.directories, directories.clone())
        };
        let failure = match &mut self.watcher {
            Ok(watcher) => {
                for directory in former.difference(&directories) {
                    // The watch of a deleted directory is already gone.
                    let _ = watcher.unwatch(directory);
                }
                // Renewed each time, because a directory may have been replaced under the same name.
                let watched = directories.iter().try_for_each(|path| watcher.watch(path, RecursiveMode::NonRecursive));
                watched.err().map(|error| error.to_string())
            }
            Err(error) => Some(error.to_string()),
        };
        if let (Some(error), false) = (&failure, self.polling) {
            tracing::info!(?files, ?error, "no file events, so polling every {POLL_WITHOUT_EVENTS:?} instead");
        }
        self.polling = failure.is_some();
    }

    fn wait(&self) {
        let _ = self.wakeups.recv_timeout(if self.polling { POLL_WITHOUT_EVENTS } else { POLL_WITH_EVENTS });
    }

    fn has_writer(&self) -> bool {
        !self.paths.lock().being_written.is_empty()
    }

    fn forget_writers(&self) {
        self.paths.lock().being_written.clear();
    }
}

impl Paths {
    /// Returns whether the event is a reason to read the files.
    fn note(&mut self, event: &Event) -> bool {
        let mut matters = event.need_rescan();
        for path in event.paths.iter().filter(|path| self.entries.contains(*path) || self.directories.contains(*path)) {
            match event.kind {
                // Only Linux reports the close that ends a write.
                EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") && self.entries.contains(path) => {
                    self.being_written.insert(path.clone());
                }
                EventKind::Access(AccessKind::Close(AccessMode::Write))
                | EventKind::Modify(ModifyKind::Name(_))
                | EventKind::Remove(_) => {
                    self.being_written.remove(path);
                }
                // Our own reads cause these.
                EventKind::Access(_) => continue,
                _ => {}
            }
            matters = true;
        }
        matters
    }
}

/// Each symlink on the way to `file`, then the file itself or the first part of its path that is missing.
fn entries_leading_to(file: &Path) -> Vec<PathBuf> {
    let mut entries = Vec::new();
    let mut remaining = path::absolute(file).unwrap_or_else(|_| file.to_owned());
    let mut reached = PathBuf::new();
    while entries.len() < MAX_LINKS {
        let mut parts = remaining.components();
        let Some(part) = parts.next() else { break };
        let mut rest = parts.as_path().to_owned();
        if part == path::Component::ParentDir {
            reached.pop();
        } else {
            reached.push(part);
        }
        if let Ok(target) = fs::read_link(&reached) {
            entries.push(reached.clone());
            reached.pop();
            rest = target.join(rest);
        } else if !reached.exists() {
            break;
        }
        remaining = rest;
    }
    entries.push(reached);
    entries
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::fs::symlink;

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(30);

    fn following(file: &Path) -> Events {
        let mut events = Events::new();
        events.follow(&[file.to_owned()]);
        assert!(!events.polling, "this test needs file events");
        events
    }

    #[test]
    fn swapping_a_link_on_the_way_wakes_the_watcher_without_a_poll() {
        let directory = tempfile::tempdir().unwrap();
        let at = |name: &str| directory.path().canonicalize().unwrap().join(name);
        fs::create_dir(at("v1")).unwrap();
        symlink("v1", at("..data")).unwrap();
        symlink("v1/../..data/config", at("config")).unwrap();
        assert_eq!(entries_leading_to(&at("config")), [at("config"), at("..data"), at("v1/config")]);

        let events = following(&at("config"));
        symlink("v2", at("..tmp")).unwrap();
        fs::rename(at("..tmp"), at("..data")).unwrap();
        events.wakeups.recv_timeout(PATIENCE).unwrap();
    }

    #[test]
    fn a_loop_of_links_ends() {
        let directory = tempfile::tempdir().unwrap();
        symlink("config", directory.path().join("config")).unwrap();
        assert_eq!(entries_leading_to(&directory.path().join("config")).len(), MAX_LINKS + 1);
    }

    #[test]
    fn reads_and_neighbouring_files_are_no_reason_to_look() {
        let mut paths = Paths { entries: ["/etc/config".into()].into(), ..Paths::default() };
        let mut matters = |kind, path: &str| paths.note(&Event::new(kind).add_path(path.into()));
        assert!(!matters(EventKind::Access(AccessKind::Open(AccessMode::Any)), "/etc/config"));
        assert!(!matters(EventKind::Modify(ModifyKind::Any), "/etc/log"));
        assert!(matters(EventKind::Modify(ModifyKind::Any), "/etc/config"));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn half_a_file_is_not_taken_while_its_writer_has_it_open() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("config");
        let mut file = File::create(&path).unwrap();
        let events = following(&path);
        file.write_all(b"first half").unwrap();
        events.wakeups.recv_timeout(PATIENCE).unwrap();

        // The writer finishes only after the watcher has seen the same half three times.
        let writer = Mutex::new((0, Some(file)));
        let read_all = || {
            let (reads, file) = &mut *writer.lock();
            *reads += 1;
            if let Some(mut file) = file.take_if(|_| *reads > 3) {
                file.write_all(b", second half").unwrap();
            }
            [read(&path)]
        };
        assert_eq!(settled(read_all, &events), [Ok(b"first half, second half".to_vec())]);
    }
}
