//! The benchmarks: a real server in its own process, driven through the API and the link on
//! the wall clock. Each time is set beside a floor: the same transport and disk work, done by
//! a bare server with none of the head-end's.

mod bare;
mod collector;
mod commands;
mod database;
mod error;
mod export;
mod figure;
mod fleet;
mod group;
mod history;
mod import;
mod night;
mod process;
mod run;
mod urgent;

use std::{
    path::{Path, PathBuf},
    pin::Pin,
};

use smms_rpc::{Clock, Folder};
use tempfile::TempDir;

pub use bare::BARE_SUBCOMMAND;
pub use error::Error;
use error::Result;
pub use figure::{Benchmark, Figure};
use run::Run;

/// A week in the store, or a day in the store and as NEM12, and some slack.
const DISK_BYTES_PER_METER: u64 = 8 << 10;
/// The commands, which do not grow with the fleet.
const DISK_BYTES_BESIDES: u64 = 256 << 20;

/// What to measure, and where.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The `smms` binary, which is started as both servers.
    pub program: PathBuf,
    /// The scratch data goes into a new folder within this one.
    pub scratch: PathBuf,
    pub meters: u32,
    pub benchmarks: Vec<Benchmark>,
    /// The URL of an empty PostgreSQL, for the server to keep its store in.
    pub store: Option<String>,
}

/// Measures, and tells `progress` of each step. Returning, or dropping the future, ends both
/// servers and removes their data.
pub fn run<'a>(plan: &'a Plan, progress: &'a dyn Fn(&str)) -> Compiled<'a, Vec<Figure>> {
    Box::pin(run_today(plan, progress))
}

/// Serves the floors on loopback until the process is ended. The folder must be new.
pub fn serve_bare(folder: &Folder) -> Compiled<'_, ()> {
    Box::pin(bare::serve(folder))
}

/// A future is compiled in the crate that polls or boxes it. These are boxed here, so that
/// floors and figures get this crate's optimisation, and not the command line's.
type Compiled<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + 'a>>;

async fn run_today(plan: &Plan, progress: &dyn Fn(&str)) -> Result<Vec<Figure>> {
    let scratch = scratch_folder(&plan.scratch, plan.meters)?;
    let clock = Clock::wall();
    let today = clock.now().day();
    let database = plan.store.as_deref().map(database::Scratch::new).transpose()?;
    let run = Run {
        plan,
        progress,
        database: database.as_ref(),
        scratch: scratch.path(),
        yesterday: today - 1,
    };
    let figures = tokio::select! {
        figures = run.measure() => figures,
        () = clock.sleep_until(today.end()) => Err(Error::Midnight),
    };
    if clock.now().day() == today { figures } else { Err(Error::Midnight) }
}

fn scratch_folder(parent: &Path, meters: u32) -> Result<TempDir> {
    let unusable = |cause| Error::Folder { folder: parent.to_owned(), cause };
    std::fs::create_dir_all(parent).map_err(unusable)?;
    let needed = DISK_BYTES_BESIDES + DISK_BYTES_PER_METER * u64::from(meters);
    let free = fs2::available_space(parent).map_err(unusable)?;
    if free < needed {
        return Err(Error::NoSpace { folder: parent.to_owned(), needed, free });
    }
    TempDir::with_prefix_in("smms-bench-", parent).map_err(unusable)
}
