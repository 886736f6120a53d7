//! The options that every command takes, and the connection that they lead to.

use std::{
    env, fs,
    path::{Path, PathBuf},
    time::Duration,
};

use smms_model::Timestamp;
use smms_proto::v1;
use smms_rpc::{Client, ConnectError, Folder, Remote};

use crate::{exit::Failure, fields, input::Input, zone::LocalZone};

const DEFAULT_DIR: &str = "smms-data";
/// Far more than a chain of certificates.
const MAX_PEM_BYTES: usize = 1 << 20;
/// A call that is told to try again does so for this long. Someone may be waiting for it.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Global options")]
pub(crate) struct Global {
    /// The server's data folder [default: smms-data]
    #[arg(long, global = true, env = "SMMS_DIR", value_name = "DIR")]
    pub(crate) dir: Option<PathBuf>,
    /// A server elsewhere, or several nodes with commas between. Give its token in SMMS_TOKEN
    #[arg(long, global = true, value_name = "HOST:PORT")]
    pub(crate) server: Option<String>,
    /// That server's ca.pem
    #[arg(long, global = true, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Your time zone, such as Australia/Melbourne [default: the server's]
    #[arg(long, global = true, env = "SMMS_ZONE")]
    pub(crate) zone: Option<String>,
    /// Why, for the audit log
    #[arg(long, global = true, value_name = "TEXT")]
    pub(crate) reason: Option<smms_model::Reason>,
    /// Print one JSON value on standard output
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

impl Global {
    pub(crate) fn folder(&self) -> Folder {
        Folder::new(self.dir.as_deref().unwrap_or(Path::new(DEFAULT_DIR)))
    }

    /// Whether the folder is meant, and no server runs in it.
    pub(crate) fn is_offline(&self) -> bool {
        let is_held = |lock: fs::File| lock.try_lock_shared().is_err();
        self.server.is_none() && !fs::File::open(self.folder().lock()).is_ok_and(is_held)
    }

    /// The server that `--server` names, or else the folder's.
    pub(crate) fn remote(&self) -> Result<Remote, Failure> {
        let Some(address) = self.server.clone() else {
            return match self.ca {
                Some(_) => Err(Failure::refused("--ca goes with --server. Give both, or --dir.")),
                None => Ok(Remote::Folder(self.folder())),
            };
        };
        let ca_pem = read(&self.ca.clone().unwrap_or_else(|| self.folder().ca()))
            .map_err(|failure| failure.advising("Give the server's ca.pem with --ca."))?;
        Ok(Remote::Address { address, ca_pem })
    }

    pub(crate) async fn connect(&self) -> Result<Client, Failure> {
        let remote = self.remote()?;
        let client = Client::connect(&remote, &self.token(&remote)?).await?;
        Ok(client.patient(PATIENCE).because(self.reason.as_ref()))
    }

    fn token(&self, remote: &Remote) -> Result<String, Failure> {
        // Even an empty one counts: a script that lost its token must not become the admin.
        if let Some(token) = env::var_os("SMMS_TOKEN") {
            return Ok(token.to_string_lossy().into_owned());
        }
        let folder = self.folder();
        match remote {
            // The folder's token is never shown to a server that another CA vouches for.
            Remote::Address { ca_pem, .. } if read(&folder.ca()).ok().as_ref() != Some(ca_pem) => {
                Err(Failure::refused("Set SMMS_TOKEN to a token of that server."))
            }
            Remote::Folder(_) if matches!(folder.address().try_exists(), Ok(false)) => {
                Err(ConnectError::NoServer { folder: folder.root().to_owned() }.into())
            }
            _ => read(&folder.admin_token())
                .map_err(|failure| failure.advising("You can give a token in SMMS_TOKEN.")),
        }
    }

    /// The server's clock, and the local zone if one is configured anywhere.
    pub(crate) async fn time_and_zone(
        &self,
        client: &Client,
    ) -> Result<(Timestamp, Option<LocalZone>), Failure> {
        let (now, servers) = server_time(client).await?;
        let tz = env::var("TZ").ok();
        Ok((now, LocalZone::configured(self.zone.as_deref(), &servers, tz.as_deref())?))
    }
}

/// The time by the server's clock, which is what `today` means.
pub(crate) async fn server_now(client: &Client) -> Result<Timestamp, Failure> {
    Ok(server_time(client).await?.0)
}

async fn server_time(client: &Client) -> Result<(Timestamp, String), Failure> {
    let status = client.node().get_time(v1::GetTimeRequest {}).await?.into_inner();
    let now = fields::time(status.now);
    Ok((
        now.ok_or_else(|| Failure::failed("The server did not give its time."))?,
        status.local_zone,
    ))
}

pub(crate) fn read(path: &Path) -> Result<String, Failure> {
    let file = fs::File::open(path).map_err(|cause| Failure::unreadable(path, &cause))?;
    let mut input = Input { name: path.display().to_string(), reader: Box::new(file) };
    let bytes = input.whole(MAX_PEM_BYTES, "A certificate or a token")?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
