//! Reads the container's CPU and memory limits from its cgroup, v2 or v1.

use std::fs;
use std::num::NonZeroUsize;
use std::path::{Component, Path, PathBuf};

/// A sidecar without a CPU limit sees every core of its node, and each thread costs memory.
const THREADS_WITHOUT_LIMIT: usize = 2;
/// cgroup v1 shows "no limit" as a number close to `i64::MAX`.
const V1_UNLIMITED: u64 = 1 << 62;

/// The CPU limit rounded up, and no more than the cores that the process may use.
pub fn worker_threads() -> usize {
    let limit = cpu_limit_under(Path::new("/")).unwrap_or(THREADS_WITHOUT_LIMIT);
    limit.min(usable_cores()).max(1)
}

/// The memory limit in force now, in bytes.
pub fn memory_limit() -> Option<u64> {
    memory_limit_under(Path::new("/"))
}

/// What the kernel holds in buffers for the container's sockets. cgroup v1 does not count it against the limit.
pub fn socket_bytes() -> Option<u64> {
    let statistics = fs::read_to_string("/sys/fs/cgroup/memory.stat").ok()?;
    // Only a container's own group has a limit file at the top, and the machine's root group has none.
    Path::new("/sys/fs/cgroup/memory.max").exists().then_some(())?;
    statistics.lines().find_map(|line| line.strip_prefix("sock "))?.parse().ok()
}

/// `available_parallelism` is only the fallback, because it rounds a limit of 1.5 CPUs down.
fn usable_cores() -> usize {
    fs::read_to_string("/proc/self/status")
        .ok()
        .and_then(|status| allowed_cores(&status))
        .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZeroUsize::get))
}

fn allowed_cores(status: &str) -> Option<usize> {
    let mask = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed:"))?;
    Some(mask.chars().filter_map(|digit| digit.to_digit(16)).map(|bits| bits.count_ones() as usize).sum())
}

fn cpu_limit_under(root: &Path) -> Option<usize> {
    let limit_of = |group: &PathBuf| {
        let (quota, period) = match fs::read_to_string(group.join("cpu.max")) {
            Ok(text) => text.trim().split_once(' ').and_then(|(q, p)| Some((q.parse().ok()?, p.parse().ok()?)))?,
            Err(_) => (number(group, "cpu.cfs_quota_us")?, number(group, "cpu.cfs_period_us")?),
        };
        (period > 0).then(|| usize::try_from(u64::div_ceil(quota, period)).unwrap_or(usize::MAX))
    };
    groups(root, "cpu").iter().filter_map(limit_of).min()
}

fn memory_limit_under(root: &Path) -> Option<u64> {
    let limit_of = |group: &PathBuf| number(group, "memory.max").or_else(|| number(group, "memory.limit_in_bytes"));
    groups(root, "memory").iter().filter_map(limit_of).filter(|bytes| *bytes < V1_UNLIMITED).min()
}

/// `None` also for `max` and `-1`, which mean no limit.
fn number(group: &Path, file: &str) -> Option<u64> {
    fs::read_to_string(group.join(file)).ok()?.trim().parse().ok()
}

/// The directories of the process's cgroup and of its visible ancestors, any of which may set the limit.
fn groups(root: &Path, controller: &str) -> Vec<PathBuf> {
    let read = |file| String::from_utf8_lossy(&fs::read(root.join(file)).unwrap_or_default()).into_owned();
    let (memberships, mounts) = (read("proc/self/cgroup"), read("proc/self/mountinfo"));
    let mut groups = Vec::new();
    for mount in mounts.lines().filter_map(|line| Mount::parse(line, controller)) {
        // With the host's cgroup namespace, the mount often starts at the container's own group.
        let Some(group) = membership(&memberships, mount.controller) else { continue };
        let Ok(below) = Path::new(group).strip_prefix(mount.top) else { continue };
        if below.components().all(|part| part != Component::ParentDir) {
            let directory = root.join(mount.directory.trim_start_matches('/'));
            groups.extend(below.ancestors().map(|ancestor| directory.join(ancestor)));
        }
    }
    groups
}

/// The process's group, from lines such as `4:cpu,cpuacct:/pod` and, for v2, `0::/pod`.
fn membership<'a>(memberships: &'a str, controller: &str) -> Option<&'a str> {
    memberships.lines().find_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        controllers.split(',').any(|name| name == controller).then_some(group)
    })
}

struct Mount<'a> {
    /// Empty for v2, as in `/proc/self/cgroup`.
    controller: &'a str,
    /// The group that appears at `directory`.
    top: String,
    directory: String,
}

impl<'a> Mount<'a> {
    /// Reads a line of mountinfo, if it is a cgroup mount that may hold `controller`.
    fn parse(line: &str, controller: &'a str) -> Option<Self> {
        let (place, file_system) = line.split_once(" - ")?;
        let controller = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => "",
            ["cgroup", _, options] if options.split(',').any(|option| option == controller) => controller,
            _ => return None,
        };
        let mut paths = place.split(' ').skip(3).map(|path| path.replace(r"\040", " ").replace(r"\134", r"\"));
        Some(Self { controller, top: paths.next()?, directory: paths.next()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const V2_MOUNT: &str = "30 20 0:26 / /cg ro,nosuid shared:4 - cgroup2 cgroup rw";
    const V1_MOUNTS: &str = "31 20 0:27 /pod/c /cg/cpu ro - cgroup cgroup rw,cpu,cpuacct\n\
                             32 20 0:28 /pod/c /cg/memory ro - cgroup cgroup rw,memory";
    const V1_GROUPS: &str = "5:cpuset:/\n4:cpu,cpuacct:/pod/c\n3:memory:/pod/c\n0::/";

    fn limits(memberships: &str, mounts: &str, files: &[(&str, &str)]) -> (Option<usize>, Option<u64>) {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in [("proc/self/cgroup", memberships), ("proc/self/mountinfo", mounts)].iter().chain(files) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        }
        (cpu_limit_under(root.path()), memory_limit_under(root.path()))
    }

    #[test]
    fn a_private_v2_namespace_gives_its_limits_with_the_cpu_rounded_up() {
        let files = [("cg/cpu.max", "150000 100000"), ("cg/memory.max", "1024")];
        assert_eq!(limits("0::/", V2_MOUNT, &files), (Some(2), Some(1024)));
    }

    #[test]
    fn in_the_hosts_namespace_the_tightest_ancestor_wins() {
        let files = [
            ("cg/pod/cpu.max", "10000 100000"),
            ("cg/pod/c/cpu.max", "400000 100000"),
            ("cg/pod/memory.max", "4096"),
            ("cg/pod/c/memory.max", "2048"),
            ("cg/other/memory.max", "1"),
        ];
        assert_eq!(limits("0::/pod/c", V2_MOUNT, &files), (Some(1), Some(2048)));
    }

    #[test]
    fn v1_limits_are_found_when_the_mount_starts_at_the_container() {
        let files = [
            ("cg/cpu/cpu.cfs_quota_us", "250000"),
            ("cg/cpu/cpu.cfs_period_us", "100000"),
            ("cg/memory/memory.limit_in_bytes", "8192"),
        ];
        assert_eq!(limits(V1_GROUPS, V1_MOUNTS, &files), (Some(3), Some(8192)));
    }

    #[test]
    fn every_spelling_of_no_limit_gives_none() {
        let v1 = [
            ("cg/cpu/cpu.cfs_quota_us", "-1"),
            ("cg/cpu/cpu.cfs_period_us", "100000"),
            ("cg/memory/memory.limit_in_bytes", "9223372036854771712"),
        ];
        assert_eq!(limits(V1_GROUPS, V1_MOUNTS, &v1), (None, None));
        assert_eq!(limits("0::/", V2_MOUNT, &[("cg/cpu.max", "max 100000"), ("cg/memory.max", "max")]), (None, None));
        assert_eq!(limits("", "", &[]), (None, None));
    }

    #[test]
    fn cores_are_counted_from_the_affinity_mask() {
        assert_eq!(allowed_cores("Name:\tringcache\nCpus_allowed:\t01,0000000e\nCpus_allowed_list:\t1-3,32"), Some(4));
    }
}
