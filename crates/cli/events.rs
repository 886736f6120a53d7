//! `smms events`: what the meters reported and what their logs held, listed or followed.

use smms_model::{EventKind, Log};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::or_unspecified,
    global::{Global, server_now},
    listing::{self, Limit, Listed},
    output::{Output, note},
    signal,
    table::Table,
    target::MeterFilter,
    wait::reconnect,
    when::DayOrTime,
};

const EXAMPLES: &str = "\
Examples:
  smms events --nmi 2001985732 --from yesterday
  smms events --kind supply-lost,supply-restored --point CP-001
  smms events --alarms --follow
  smms events --follow --cursor CURSOR --json";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, after_long_help = format!("{}\n\n{EXAMPLES}", kinds_help()))]
pub(crate) struct Args {
    /// Only these kinds, such as supply-lost. --help lists them
    #[arg(long, num_args = 1.., value_delimiter = ',')]
    kind: Vec<EventKind>,
    /// Only this log: quality-of-supply, access-and-security or han
    #[arg(long)]
    log: Option<Log>,
    /// Only outages, restorations, tamper and safety alarms
    #[arg(long)]
    alarms: bool,
    #[command(flatten)]
    meters: MeterFilter,
    /// Only events from this day or time on. With no offset it is AEST
    #[arg(long, value_name = "DAY|T")]
    from: Option<DayOrTime>,
    /// Only events before this time, or to the end of this day
    #[arg(long, value_name = "DAY|T", conflicts_with = "follow")]
    to: Option<DayOrTime>,
    /// Print new events as they come, through restarts of the server. With --json, one a line
    #[arg(long, short)]
    follow: bool,
    /// Go on after this cursor, from an event or an earlier --follow
    #[arg(long, requires = "follow", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    cursor: Option<String>,
    #[command(flatten)]
    limit: Limit,
}

fn kinds_help() -> String {
    let mut help = "Kinds of event:".to_owned();
    for log in Log::ALL.iter().copied().map(Some).chain([None]) {
        help += &format!("\n  In {}:", log.map_or("any log", Log::word));
        let kinds = EventKind::ALL.iter().filter(|kind| kind.log() == log);
        for line in Vec::from_iter(kinds.map(|kind| kind.word())).chunks(3) {
            help += &format!("\n    {}", line.join("  "));
        }
    }
    help
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let now = server_now(&client).await?;
        let (start, end) = (self.from.map(|it| it.start(now)), self.to.map(|it| it.end(now)));
        if start.zip(end).is_some_and(|(start, end)| start >= end) {
            return Err(Failure::refused("--to is not after --from, so no event can match."));
        }
        let (start_time, end_time) = (start.map(Into::into), end.map(Into::into));
        let v1::MeterFilter { nmi, serial, group, collection_point } = self.meters.wire();
        let filter = Some(v1::EventFilter {
            serial,
            group,
            collection_point,
            log: or_unspecified(self.log),
            kinds: self.kind.iter().map(EventKind::to_string).collect(),
            alarms: self.alarms,
        });
        if self.follow {
            let cursor = self.cursor.unwrap_or_default();
            let request = v1::WatchEventsRequest { nmi, filter, cursor, start_time };
            return Follower::new(request, self.limit).run(client, global, out).await;
        }
        let all = v1::ListEventsRequest { nmi, filter, start_time, end_time, ..Default::default() };
        let pages = async |page_size, page_token| {
            let request = v1::ListEventsRequest { page_size, page_token, ..all.clone() };
            let page = client.events().list_events(request).await?.into_inner();
            Ok((page.events, page.next_page_token))
        };
        let empty = "No events. Meters report some at once. The rest come when a log is read: \
                     each night, or with `smms send read`.";
        self.limit.listing().when_empty(empty).print(out, pages).await
    }
}

struct Follower {
    /// Its cursor is just past what has been printed.
    request: v1::WatchEventsRequest,
    table: Table,
    shown: usize,
    limit: usize,
    /// Whether the server has answered since the start, or the last break.
    answering: bool,
}

impl Follower {
    fn new(request: v1::WatchEventsRequest, limit: Limit) -> Self {
        let table = Table::new(v1::Event::COLUMNS);
        Self { request, table, shown: 0, limit: limit.get(), answering: false }
    }

    async fn run(mut self, client: Client, global: &Global, out: &mut Output) -> Outcome {
        out.start_lines();
        let stop = signal::stop();
        let followed = tokio::select! {
            followed = self.follow(client, global, out) => followed,
            () = stop => Ok(()),
        };
        followed?;
        if !out.is_closed() && !self.request.cursor.is_empty() {
            note(format_args!("To go on from here, add `--cursor {}`.", self.request.cursor));
        }
        Ok(Exit::Success)
    }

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
            if std::mem::take(&mut self.answering) {
                note("The server is not answering. Waiting for it to come back.");
            }
            reconnect(&mut client, global).await;
        }
        Ok(())
    }

    /// `Ok` once nothing more is wanted.
    async fn watch(&mut self, client: &Client, out: &mut Output) -> Result<(), Failure> {
        let mut stream = client.events().watch_events(self.request.clone()).await?.into_inner();
        while let Some(v1::WatchEventsResponse { mut events, cursor }) = stream.message().await? {
            if !std::mem::replace(&mut self.answering, true) {
                let from = if events.is_empty() { &cursor } else { &self.request.cursor };
                match from.as_str() {
                    "" => note("Following events. Ctrl-C stops."),
                    from => {
                        note(format_args!("Following events from cursor {from}. Ctrl-C stops."))
                    }
                }
            }
            let room = self.limit - self.shown;
            if events.len() <= room {
                self.request.cursor = cursor;
            } else {
                events.truncate(room);
                if let Some(last) = events.last() {
                    self.request.cursor.clone_from(&last.cursor);
                }
            }
            if out.is_json() {
                events.iter().for_each(|event| out.value(&event.json()));
            } else if !events.is_empty() {
                out.say(listing::page(&mut self.table, &events, self.shown == 0));
            }
            self.shown += events.len();
            if self.shown == self.limit || out.is_closed() {
                return Ok(());
            }
        }
        Err(Failure::failed("The server has stopped."))
    }
}
