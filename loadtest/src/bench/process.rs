//! A server in a process of its own.

use std::{
    env, fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use smms_proto::v1::{GetStatusRequest, NodeStatus};
use smms_rpc::{Client, Folder, Remote, link::link_client::LinkClient};
use tokio::time::sleep;
use tonic::transport::Channel;

use super::{
    bare::BARE_SUBCOMMAND,
    database::VARIABLE,
    error::{Error, Result, broken},
};

/// The largest fleet starts well within this.
const START_PATIENCE: Duration = Duration::from_secs(300);
const SHORTEST_POLL: Duration = Duration::from_millis(1);
/// Polls are spaced by this part of the wait so far. That bounds both the error in a time, and
/// the work that the polls make for the server.
const POLL_DIVISOR: u32 = 200;
/// For what a status does not show, such as the store's own flushing.
pub(super) const REST: Duration = Duration::from_millis(250);

pub(super) struct Process {
    pub(super) client: Client,
    child: Running,
    home: Home,
}

/// What outlasts a restart. The folder goes when it is dropped.
struct Home {
    program: PathBuf,
    folder: Folder,
    store: Option<String>,
}

impl Drop for Home {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(self.folder.root());
    }
}

const SERVE: &[&str] = &["serve", "--listen", "127.0.0.1:0"];
/// One program sends everything, and nobody is there to approve it.
const SETTINGS: &str = "[safeguards]\nsites_per_command = 'none'\nhourly_least = 'none'\n";

/// Ends the process when dropped, and waits, so that its folder can be removed.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

impl Process {
    pub(super) async fn server(program: &Path, folder: &Path, store: Option<&str>) -> Result<Self> {
        let folder = Folder::new(folder);
        folder.create().map_err(broken)?;
        fs::write(folder.settings(), SETTINGS).map_err(broken)?;
        Self::start(Home { program: program.into(), folder, store: store.map(Into::into) }, SERVE)
            .await
    }

    pub(super) async fn bare(program: &Path, folder: &Path, store: Option<&str>) -> Result<Self> {
        let home = Home {
            program: program.into(),
            folder: Folder::new(folder),
            store: store.map(Into::into),
        };
        Self::start(home, &[BARE_SUBCOMMAND]).await
    }

    pub(super) async fn kill_and_start(self) -> Result<Self> {
        drop(self.child);
        fs::remove_file(self.home.folder.address()).map_err(broken)?;
        Self::start(self.home, SERVE).await
    }

    async fn start(home: Home, args: &[&str]) -> Result<Self> {
        let (mut command, folder) = (Command::new(&home.program), &home.folder);
        command.args(args).arg("--dir").arg(folder.root());
        command.env("SMMS_LOG", env::var_os("SMMS_LOG").unwrap_or("warn".into()));
        // A cluster that the host is set up for must never get a benchmark's meters.
        command
            .env_remove(VARIABLE)
            .env_remove("SMMS_SETTINGS")
            .envs(home.store.iter().map(|url| (VARIABLE, url)));
        command.stdin(Stdio::null()).stdout(Stdio::null());
        let mut child = Running(command.spawn().map_err(broken)?);
        let (what, started) = (format!("Starting `smms {}`", args.join(" ")), Instant::now());
        // The address is the last thing that a server writes before it is ready.
        while !folder.address().exists() {
            if let Some(status) = child.0.try_wait().map_err(broken)? {
                return Err(broken(format_args!("{what} failed, with {status}.")));
            }
            if started.elapsed() > START_PATIENCE {
                return Err(Error::Hung { what, limit: START_PATIENCE });
            }
            sleep(SHORTEST_POLL).await;
        }
        let token = fs::read_to_string(folder.admin_token()).map_err(broken)?;
        let client =
            Client::connect(&Remote::Folder(folder.clone()), &token).await.map_err(broken)?;
        Ok(Self { client, child, home })
    }

    pub(super) fn remote(&self) -> Remote {
        Remote::Folder(self.home.folder.clone())
    }

    pub(super) fn collector_identity(&self) -> Result<String> {
        fs::read_to_string(self.home.folder.collector_identity()).map_err(broken)
    }

    /// A new connection, as a collector.
    pub(super) async fn link(&self) -> Result<LinkClient<Channel>> {
        let identity = self.collector_identity()?;
        self.remote().connect(Some(&identity)).await.map(LinkClient::new).map_err(broken)
    }

    pub(super) async fn status(&self) -> Result<NodeStatus> {
        Ok(self.client.node().get_status(GetStatusRequest {}).await?.into_inner())
    }

    pub(super) async fn until(&self, reached: impl Fn(&NodeStatus) -> bool) -> Result<()> {
        let started = Instant::now();
        while !reached(&self.status().await?) {
            sleep(SHORTEST_POLL.max(started.elapsed() / POLL_DIVISOR)).await;
        }
        Ok(())
    }

    /// Waits until nothing is left that could slow the next measurement.
    pub(super) async fn come_to_rest(&self) -> Result<()> {
        self.until(|status| {
            status.open_delivery_count == 0 && status.slots_in_use == 0 && !status.validating
        })
        .await?;
        sleep(REST).await;
        Ok(())
    }

    /// The blocks that its folder takes, as `du` counts them.
    pub(super) fn disk_bytes(&self) -> Result<u64> {
        blocks_within(self.home.folder.root()).map(|blocks| blocks * 512).map_err(broken)
    }

    /// The most bytes that were ever resident. `None` on a system without `/proc`.
    pub(super) fn peak_memory(&self) -> Option<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.0.id())).ok()?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
        line.trim().strip_suffix(" kB")?.parse::<u64>().ok().map(|kibibytes| kibibytes << 10)
    }
}

fn blocks_within(folder: &Path) -> io::Result<u64> {
    let blocks = |entry: io::Result<fs::DirEntry>| {
        let entry = entry?;
        let facts = entry.metadata()?;
        if facts.is_dir() { blocks_within(&entry.path()) } else { Ok(facts.blocks()) }
    };
    fs::read_dir(folder)?.map(blocks).sum()
}
