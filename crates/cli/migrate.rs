//! `smms migrate`: a folder's store into PostgreSQL.

use serde_json::json;
use smms_server::{Config, offline};

use crate::{
    config::database_url,
    exit::{Exit, Failure, Outcome},
    global::Global,
    output::Output,
    table::counted,
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// An empty database [default: the setting server.store]
    #[arg(long, value_name = "postgres://…")]
    store: Option<String>,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        if global.server.is_some() {
            return Err(Failure::refused("A store is moved on the server's host. Use --dir."));
        }
        let folder = global.folder();
        let url = match &self.store {
            Some(given) => database_url(given)?,
            None => Config::load(None, &folder)?.serving.store.ok_or_else(|| {
                Failure::refused("Name the database with --store, or in SMMS_SERVER__STORE.")
            })?,
        };
        let moved = offline::migrate(&folder, &url).await?;
        let left = offline::migrated_store(&folder).display().to_string();
        let value = json!({
            "entry_count": moved.entries,
            "meter_count": moved.meters,
            "day_count": moved.days,
            "event_count": moved.events,
            "old_store": left,
        });
        let counts = [(moved.meters, "meter"), (moved.days, "stored day"), (moved.events, "event")];
        let counts = counts.map(|(count, noun)| counted(count, noun)).join(", ");
        out.report(
            &value,
            format_args!(
                "Moved {counts} and the audit log to {url}, and read it all back the same.\n\
             Start each node with --store. The old store is in {left}, which you may then delete."
            ),
        );
        Ok(Exit::Success)
    }
}
