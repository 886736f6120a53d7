//! `smms events`: what the meters' event logs held.

use serde_json::{Value, json};
use smms_model::{Invalid, Log, Nmi, Occurrence, SupplyCause, SupplyState, Switch, Timestamp};
use smms_proto::v1::{self, occurrence::Kind};

use crate::{
    exit::Outcome,
    fields::{or_empty, time_json, time_text, word, word_text},
    global::{Global, server_now},
    listing::{Limit, Listed},
    meter_status::override_json,
    output::Output,
    table::Column::{self, Left},
    when::{When, WhichDay},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Only the meters at this NMI
    #[arg(long)]
    nmi: Option<Nmi>,
    /// Only events from this day or time on. With no offset it is AEST
    #[arg(long, value_parser = Since::parse, value_name = "DAY|T")]
    since: Option<Since>,
    #[command(flatten)]
    limit: Limit,
}

#[derive(Clone, Copy, Debug)]
enum Since {
    Day(WhichDay),
    Time(When),
}

impl Since {
    fn parse(text: &str) -> Result<Self, Invalid> {
        if text.contains(':') { text.parse().map(Self::Time) } else { text.parse().map(Self::Day) }
    }

    fn start(self, now: Timestamp) -> Timestamp {
        match self {
            Self::Day(day) => day.day(now).start(),
            Self::Time(time) => time.in_market_time(now),
        }
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let start_time = match self.since {
            Some(since) => Some(since.start(server_now(&client).await?).into()),
            None => None,
        };
        let pages = async |page_size, page_token| {
            let nmi = or_empty(self.nmi);
            let request = v1::ListEventsRequest { page_size, page_token, nmi, start_time };
            let page = client.events().list_events(request).await?.into_inner();
            Ok((page.events, page.next_page_token))
        };
        self.limit.listing().print(out, pages).await
    }
}

fn description(event: &v1::Event) -> Option<String> {
    Occurrence::try_from(event.occurrence?).ok().map(|occurrence| occurrence.to_string())
}

fn occurrence_json(kind: Kind) -> Value {
    match kind {
        Kind::SupplyChanged(it) => json!({
            "kind": "supply-changed",
            "state": word::<SupplyState>(it.state),
            "cause": word::<SupplyCause>(it.cause),
        }),
        Kind::OverrideStarted(it) => json!({
            "kind": "override-started",
            "switch": word::<Switch>(it.switch),
            "override": it.held_override.as_ref().map(override_json),
        }),
        Kind::OverrideEnded(it) => {
            json!({ "kind": "override-ended", "switch": word::<Switch>(it.switch) })
        }
        Kind::SettingsChanged(_) => json!({ "kind": "settings-changed" }),
        Kind::EventsOverwritten(_) => json!({ "kind": "events-overwritten" }),
        Kind::Other(it) => json!({ "kind": "other", "code": it.code }),
    }
}

impl Listed for v1::Event {
    const PLURAL: &'static str = "events";
    const COLUMNS: &'static [Column] =
        &[Left("Time"), Left("NMI"), Left("Meter"), Left("Log"), Left("Event")];

    fn json(&self) -> Value {
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "log": word::<Log>(self.log),
            "event_time": time_json(self.event_time),
            "commit_time": time_json(self.commit_time),
            "occurrence": self.occurrence.and_then(|it| it.kind).map(occurrence_json),
            "description": description(self),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            time_text(self.event_time),
            self.nmi.clone(),
            self.serial.clone(),
            word_text::<Log>(self.log),
            or_empty(description(self)),
        ]
    }
}
