//! `smms reads follow`: new and revised days, as they are validated.

use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    exit::{Exit, Failure, Outcome},
    global::Global,
    listing::{self, Listed},
    output::{Output, note},
    signal,
    table::Table,
    wait::reconnect,
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Go on from where an earlier run stopped [default: from now on]
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    cursor: Option<String>,
    /// Start with the first day that was ever stored
    #[arg(long, conflicts_with = "cursor")]
    from_start: bool,
    /// Stop after the message that brings the days to this many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
}

struct Follower {
    /// Its cursor is just past what has been printed.
    request: v1::WatchReadsRequest,
    table: Table,
    shown: usize,
    limit: usize,
}

impl Args {
    pub(super) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let request = v1::WatchReadsRequest {
            cursor: self.cursor.unwrap_or_default(),
            from_start: self.from_start,
        };
        let (table, limit) = (Table::new(v1::MeterDay::COLUMNS), self.limit.unwrap_or(usize::MAX));
        let (mut follower, client) =
            (Follower { request, table, shown: 0, limit }, global.connect().await?);
        out.start_lines();
        tokio::select! {
            followed = follower.follow(client, global, out) => followed?,
            () = signal::stop() => {}
        }
        if !out.is_closed() && !follower.request.cursor.is_empty() {
            note(format_args!("To go on from here, add `--cursor {}`.", follower.request.cursor));
        }
        Ok(Exit::Success)
    }
}

impl Follower {
    /// It waits for a server however long that takes, since it is left running unattended.
    async fn follow(
        &mut self,
        mut client: Client,
        global: &Global,
        out: &mut Output,
    ) -> Result<(), Failure> {
        while let Err(failure) = self.watch(&client, out).await {
            // With no cursor yet, a second try would lose what came in between.
            if failure.exit == Exit::Refused || self.request.cursor.is_empty() {
                return Err(failure);
            }
            reconnect(&mut client, global).await;
        }
        Ok(())
    }

    /// `Ok` once nothing more is wanted.
    async fn watch(&mut self, client: &Client, out: &mut Output) -> Result<(), Failure> {
        let mut stream = client.reads().watch_reads(self.request.clone()).await?.into_inner();
        note("Following reads. Ctrl-C stops.");
        while let Some(v1::WatchReadsResponse { days, cursor }) = stream.message().await? {
            if out.is_json() {
                days.iter().for_each(|day| out.value(&day.json()));
            } else if !days.is_empty() {
                out.say(listing::page(&mut self.table, &days, self.shown == 0));
            }
            (self.request.cursor, self.shown) = (cursor, self.shown + days.len());
            if self.shown >= self.limit || out.is_closed() {
                return Ok(());
            }
        }
        Err(Failure::failed("The server has stopped."))
    }
}
