//! `smms keys`: real meters' keys. Nothing here ever shows one.

use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
};

use ring::rand::{SecureRandom, SystemRandom};
use serde_json::{Value, json};
use smms_model::{KeyState, Serial, Vault, hex};
use smms_proto::v1;

use crate::{
    exit::{Exit, Failure, Outcome},
    export::unwritable,
    fields::{time_json, time_text, word, word_text},
    global::Global,
    input::Input,
    listing::{Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left},
        counted, number,
    },
};

pub(crate) const EXAMPLES: &str = "\
A key file has the columns serial, encryption_key, authentication_key, master_key, password
and counter. Keys are 32 hexadecimal digits.

Examples:
  smms keys new-wrapping-key /etc/smms/wrapping.key
  smms keys import keys.csv
  smms keys rotate new-keys.csv";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Make the key that a server stores meters' keys under. Keep it outside the data folder
    NewWrappingKey { file: PathBuf },
    /// Store the keys that meters hold now
    Import(KeyFile),
    /// Have meters take new keys. The old are kept until each proves the new
    Rotate(KeyFile),
    /// List which keys each meter has, and how its rotation stands
    List(Limit),
    /// Forget the keys of these meters
    Delete {
        #[arg(required = true)]
        serials: Vec<Serial>,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct KeyFile {
    /// A key file; - is standard input
    file: PathBuf,
    /// Check the file, but change nothing
    #[arg(long)]
    dry_run: bool,
}

impl KeyFile {
    fn request(&self) -> Result<v1::ImportKeysRequest, Failure> {
        let meters =
            Input::read(&self.file, smms_fleetfile::read_keys)?.iter().map(Into::into).collect();
        Ok(v1::ImportKeysRequest { meters, validate_only: self.dry_run })
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let (done, dry_run, counts) = match self {
            Self::NewWrappingKey { file } => return new_wrapping_key(&file, out),
            Self::List(limit) => return list(limit, global, out).await,
            Self::Import(file) => {
                let (request, done) =
                    (file.request()?, if file.dry_run { "Would import" } else { "Imported" });
                (done, file.dry_run, global.connect().await?.devices().import_keys(request).await?)
            }
            Self::Rotate(file) => {
                let v1::ImportKeysRequest { meters, validate_only } = file.request()?;
                let request = v1::RotateKeysRequest { meters, validate_only };
                let done = if file.dry_run { "Would rotate" } else { "Began to rotate" };
                (done, file.dry_run, global.connect().await?.devices().rotate_keys(request).await?)
            }
            Self::Delete { serials } => {
                let request = v1::DeleteKeysRequest {
                    serials: serials.iter().map(ToString::to_string).collect(),
                };
                ("Deleted", false, global.connect().await?.devices().delete_keys(request).await?)
            }
        };
        let v1::KeysChanged { changed, unchanged } = counts.into_inner();
        let rest = if unchanged > 0 {
            format!(" Unchanged: {}.", number(unchanged))
        } else {
            String::new()
        };
        let value = json!({ "changed": changed, "unchanged": unchanged, "dry_run": dry_run });
        out.report(&value, format_args!("{done} the keys of {}.{rest}", counted(changed, "meter")));
        Ok(Exit::Success)
    }
}

/// It never replaces a file: the keys that were stored under that would be lost.
fn new_wrapping_key(path: &Path, out: &mut Output) -> Outcome {
    let (mut key, mut options) = ([0; Vault::KEY_BYTES], File::options());
    SystemRandom::new()
        .fill(&mut key)
        .map_err(|_| Failure::failed("This host gives no random numbers."))?;
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let digits = hex(&key).to_uppercase();
    let write = |mut file: File| writeln!(file, "{digits}").and_then(|()| file.sync_all());
    options
        .write(true)
        .create_new(true)
        .open(path)
        .and_then(write)
        .map_err(|cause| Failure::refused(unwritable(path, &cause)))?;
    let whole = std::path::absolute(path).unwrap_or(path.to_owned()).display().to_string();
    let advice = "Keep a copy apart from the backups. Put this in the server's settings.toml, and start it again:";
    out.report(
        &json!({ "file": whole }),
        format_args!("Wrote {whole}. {advice}\n\n[keys]\nwrapping_key = {}", json!(whole)),
    );
    Ok(Exit::Success)
}

async fn list(limit: Limit, global: &Global, out: &mut Output) -> Outcome {
    let mut devices = global.connect().await?.devices();
    let pages = async |page_size, page_token| {
        let page =
            devices.list_keys(v1::ListKeysRequest { page_size, page_token }).await?.into_inner();
        Ok((page.meters, page.next_page_token))
    };
    limit.listing().when_empty("No meter has keys.").print(out, pages).await
}

impl Listed for v1::KeyStatus {
    const PLURAL: &'static str = "meters";
    const COLUMNS: &'static [Column] = &[Left("Meter"), Left("State"), Left("Since"), Left("Has")];

    fn json(&self) -> Value {
        json!({
            "serial": self.serial,
            "state": word::<KeyState>(self.state),
            "change_time": time_json(self.change_time),
            "kinds": self.kinds,
            "next_counter": self.next_counter,
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.serial.clone(),
            word_text::<KeyState>(self.state),
            time_text(self.change_time),
            self.kinds.join(" "),
        ]
    }
}
