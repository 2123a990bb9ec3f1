//! Facts about processes, from Linux's /proc.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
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

/// User and system time of all the process's threads.
pub fn cpu_time(pid: Pid) -> Result<Duration> {
    Ok(clock_getcpuclockid(pid)?.now()?.into())
}
