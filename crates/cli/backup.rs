//! `smms backup` and `smms restore`.

use std::{
    io::{self, BufReader, BufWriter, Write},
    path::PathBuf,
};

use serde_json::json;
use smms_proto::v1;
use smms_server::offline;

use crate::{
    config::database_url,
    exit::{Exit, Failure, Outcome},
    export::{Draft, Readers, unwritable},
    fields::time_json,
    global::Global,
    input::Input,
    output::{Output, note},
    table::counted,
};

#[derive(Debug, clap::Args)]
pub(crate) struct Backup {
    /// Where it goes. It holds every site's data, and the folder's keys
    file: PathBuf,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Restore {
    /// From `smms backup`, or - for standard input
    #[arg(required_unless_present = "store")]
    file: Option<PathBuf>,
    /// A database that PostgreSQL's own tools have just restored, to be made safe to serve
    #[arg(long, value_name = "postgres://…", conflicts_with = "file")]
    store: Option<String>,
}

struct Counted(Draft, u64);

impl Write for Counted {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1 += bytes.len() as u64;
        self.0.file().write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Backup {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let failed = |cause: io::Error| Failure::failed(unwritable(&self.file, &cause));
        let mut file = BufWriter::new(Counted(Draft::create(&self.file, Readers::Owner)?, 0));
        let folder = global.folder();
        if global.server.is_none() {
            file.write_all(&offline::files_for_backup(&folder)).map_err(failed)?;
        }
        if global.is_offline() {
            offline::back_up(&folder, &mut file).await?;
        } else {
            let mut node = global.connect().await?.node();
            let mut pieces = node.create_backup(v1::CreateBackupRequest {}).await?.into_inner();
            while let Some(piece) = pieces.message().await? {
                file.write_all(&piece.data).map_err(failed)?;
            }
        }
        let has_keys = global.server.is_none() && std::fs::File::open(folder.ca_key()).is_ok();
        let Counted(draft, bytes) = file.into_inner().map_err(|it| failed(it.into_error()))?;
        draft.finish()?;
        let name = self.file.display().to_string();
        let value = json!({ "file": name, "size_bytes": bytes, "has_keys": has_keys });
        out.report(&value, format_args!("Wrote {} to {name}.", counted(bytes, "byte")));
        if !has_keys {
            note("note: It does not hold the key of the server's CA. Keep a copy of that as well.");
        }
        Ok(Exit::Success)
    }
}

impl Restore {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        if global.server.is_some() {
            return Err(Failure::refused("A restore is made on the server's host. Use --dir."));
        }
        let folder = global.folder();
        let dir = self.file.is_some().then(|| folder.root().display().to_string());
        let restored = match &self.file {
            Some(file) => {
                offline::restore(&folder, &mut BufReader::new(Input::open(file)?.reader)).await?
            }
            None => offline::mark_restored(&database_url(&self.store.unwrap_or_default())?)?,
        };
        let (what, held) = (dir.as_deref().unwrap_or("the database"), restored.held_commands);
        let as_of = time_json(Some(restored.as_of.into()));
        let value = json!({ "dir": dir, "as_of": as_of, "held_count": held });
        out.report(&value, format_args!("Restored {what} as it stood at {}.", restored.as_of));
        if held > 0 {
            let held = counted(held as u64, "command");
            out.say(format_args!("Held {held} for review. See `smms command list --held`."));
        }
        note(
            "warning: Changes since then are lost. Before collectors connect, flag life support \
             again, throw the stop switch again, and revoke again whatever was revoked.",
        );
        if dir.is_some() && !folder.ca().exists() {
            note("warning: The backup had no CA. Put its files in the folder before you start it.");
        }
        Ok(Exit::Success)
    }
}
