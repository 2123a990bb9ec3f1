use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{KIB, eventually};

/// Room for several herds at once, and within what macOS allows when its hard limit is infinite.
const OPEN_FILES: u64 = 10_240;

/// How a process ended.
#[derive(Debug)]
pub struct Exit {
    /// `None` if a signal ended the process.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// A child that lives in a temporary directory. Its output goes to files there, so it never blocks on a pipe.
pub(crate) struct Process {
    child: Child,
    dir: TempDir,
}

impl Process {
    pub fn spawn(mut command: Command) -> Self {
        // Both the test's clients and the child, which inherits the limit, need more than the usual 1,024.
        let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).expect("the limit on open files");
        setrlimit(Resource::RLIMIT_NOFILE, soft.max(OPEN_FILES).min(hard), hard).expect("the limit is raised");

        let dir = TempDir::new().expect("a temporary directory");
        let file = |name| File::create(dir.path().join(name)).expect("a file for output");
        command.current_dir(&dir).env("TMPDIR", dir.path());
        command.stdin(Stdio::null()).stdout(file("stdout")).stderr(file("stderr"));
        Self { child: command.spawn().expect("the binary starts"), dir }
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("the child's state").is_none()
    }

    pub fn output(&self, stream: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.dir.path().join(stream)).unwrap_or_default()).into_owned()
    }

    pub async fn until_output(&self, stream: &str, text: &str) -> String {
        eventually(&format!("{text:?} on {stream}"), async || {
            let output = self.output(stream);
            if output.contains(text) { Ok(output) } else { Err(output) }
        })
        .await
    }

    pub fn resident_bytes(&self) -> usize {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).expect("Linux's /proc");
        let kib = status.split_once("VmRSS:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
        kib.map(|kib: usize| kib * KIB).expect("a VmRSS line")
    }

    pub fn descriptors(&self) -> Vec<String> {
        let links = fs::read_dir(format!("/proc/{}/fd", self.child.id())).expect("Linux's /proc");
        links.filter_map(|link| Some(fs::read_link(link.ok()?.path()).ok()?.display().to_string())).collect()
    }

    pub fn bytes_read_from_files(&self) -> usize {
        let counts = fs::read_to_string(format!("/proc/{}/io", self.child.id())).expect("Linux's /proc");
        counts.lines().find_map(|line| line.strip_prefix("rchar: ")?.parse().ok()).expect("an rchar line")
    }

    pub fn cpu_ticks(&self) -> u64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).expect("Linux's /proc");
        let (_, after_name) = stat.rsplit_once(')').expect("a process name");
        after_name.split_whitespace().skip(11).take(2).map(|ticks| ticks.parse::<u64>().expect("a count")).sum()
    }

    pub fn terminate(&self) {
        self.signal(Signal::SIGTERM);
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).expect("the process is running");
    }

    pub async fn exit(&mut self) -> Exit {
        let status = eventually("the process to exit", async || {
            self.child.try_wait().expect("the child's state").ok_or_else(|| "it is still running".to_owned())
        })
        .await;
        Exit { code: status.code(), stdout: self.output("stdout"), stderr: self.output("stderr") }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        let log = self.output("stderr");
        if std::thread::panicking() {
            eprintln!("--- the process's log ---\n{log}");
        } else {
            // A panic in one task leaves the process running, so no client need have noticed it.
            assert!(!log.contains("panicked at"), "the process panicked:\n{log}");
        }
    }
}
