//! The limit on open files, which a process with many sockets soon meets.

/// Raises the limit toward `wanted`, as far as the host lets it. Returns how many of those it may open.
#[cfg(unix)]
pub fn allow_open_files(wanted: u64) -> u64 {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|it| it < wanted) {
        let current = Some(limit.maximum.map_or(wanted, |most| most.min(wanted)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    }
    getrlimit(Resource::Nofile).current.map_or(wanted, |it| it.min(wanted))
}

#[cfg(not(unix))]
pub fn allow_open_files(wanted: u64) -> u64 {
    wanted
}
