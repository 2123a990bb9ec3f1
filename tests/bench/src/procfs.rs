//! Facts about processes, from Linux's /proc.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

/// A number from a process's `status` file. `None` once the process has gone.
pub fn status_field(pid: Pid, name: &str) -> Option<i32> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    value.split_whitespace().next()?.parse().ok()
}

pub fn children(parent: Pid) -> Result<impl Iterator<Item = Pid>> {
    let processes = fs::read_dir("/proc")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    Ok(processes.map(Pid::from_raw).filter(move |pid| status_field(*pid, "PPid") == Some(parent.as_raw())))
}

/// A process and all its descendants.
pub fn family(root: Pid) -> Result<Vec<Pid>> {
    let mut members = vec![root];
    for child in children(root)? {
        members.extend(family(child)?);
    }
    Ok(members)
}

/// A total over the process's mappings, such as `Pss` or `Rss`.
pub fn mapped_kib(pid: Pid, name: &str) -> Result<f64> {
    let totals = fs::read_to_string(format!("/proc/{pid}/smaps_rollup"))?;
    let value = totals.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.strip_suffix("kB"));
    Ok(value.with_context(|| format!("process {pid} has no {name}"))?.trim().parse()?)
}

pub fn descriptors(pid: Pid) -> Result<usize> {
    Ok(fs::read_dir(format!("/proc/{pid}/fd"))?.count())
}

/// User and system time of all the process's threads. Zero once it has gone, as nginx's cache loader does after a minute.
pub fn cpu_time(pid: Pid) -> Result<Duration> {
    match clock_getcpuclockid(pid).and_then(|clock| clock.now()) {
        Err(Errno::ESRCH | Errno::EINVAL) => Ok(Duration::ZERO),
        time => Ok(time?.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_that_has_gone_has_no_cpu_time() {
        let mut child = std::process::Command::new("true").spawn().unwrap();
        child.wait().unwrap();
        assert_eq!(cpu_time(Pid::from_raw(child.id().cast_signed())).unwrap(), Duration::ZERO);
    }
}
