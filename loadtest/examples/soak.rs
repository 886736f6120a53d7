//! Prints memory and disk after each day of the specification's loads. See docs/performance.md.
//!
//! Usage: soak [METERS [DAYS]]. The store goes into the temporary folder, and is removed.

use std::{collections::BTreeMap, env, error::Error, fs, io, path::Path};

use smms_loadtest::acceptance::{Policy, Simulation, SoakDay, soak};
use smms_sim::Network;

/// As in the server.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn Error>> {
    let argument = |place, default| env::args().nth(place).map_or(Ok(default), |it| it.parse());
    let (meters, days) = (argument(1, 100_000)?, argument(2, 30)?);
    let (network, policy) = (Network::named("urban-mesh")?, Policy::default());
    let scratch = tempfile::tempdir()?;
    let store = scratch.path().join("store");
    let print = |SoakDay { number, commands, open_deliveries, unread }| {
        let mut disk = BTreeMap::new();
        let disk = add_files(&store, &mut disk).map(|()| disk);
        let disk =
            disk.iter().flatten().map(|(kind, bytes)| format!("{kind} {}", bytes / 1_000_000));
        println!(
            "day {number}: {commands} commands, {open_deliveries} open, {unread} unread; \
             memory {} MB; disk in MB: {}",
            resident_bytes().unwrap_or(0) / 1_000_000,
            Vec::from_iter(disk).join(", ")
        );
    };
    Ok(soak(&Simulation { meters, network, policy }, days, &store, &print)?)
}

/// By the word in their names. `state` is the key-value store.
fn add_files(folder: &Path, bytes: &mut BTreeMap<String, u64>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            add_files(&path, bytes)?;
        } else {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let word = name.split('.').find(|part| part.starts_with(char::is_alphabetic));
            let kind = word.filter(|_| !folder.ends_with("state")).unwrap_or("state").to_owned();
            *bytes.entry(kind).or_default() += path.metadata()?.len();
        }
    }
    Ok(())
}

/// Of the head-end and the simulator together.
fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    line.trim().strip_suffix(" kB")?.parse::<u64>().ok().map(|kibibytes| kibibytes << 10)
}
