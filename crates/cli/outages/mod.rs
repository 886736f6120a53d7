//! `smms outages`: the sites that are reported off, silent or deliberately disconnected.

mod check;

use serde_json::{Value, json};
use smms_model::OutageKind;
use smms_proto::v1;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::{or_unspecified, time_json, time_text, word, word_text},
    global::Global,
    listing::{Limit, Listed},
    output::Output,
    site::life_support_mark,
    table::{
        Column::{self, Left, Right},
        Table, counted, number,
    },
    target::MeterFilter,
};

/// The worst points or groups that fit on a screen above the sites.
const COUNTS_SHOWN: usize = 10;
const BY_POINT: &[Column] = &counts_by("Point");
const BY_GROUP: &[Column] = &counts_by("Group");

const fn counts_by(name: &'static str) -> [Column; 5] {
    [Left(name), Right("Meters"), Right("Reported off"), Right("Silent"), Right("Disconnected")]
}

#[derive(Debug, clap::Args)]
#[command(after_help = "\
reported-off  It reported a loss of supply, and has not been heard since.
silent        It has stopped answering. Its report of an outage may have been lost.
disconnected  Its supply contactor was open or armed when it last said.

Examples:
  smms outages --group feeder-1 --kind reported-off
  smms outages check --group feeder-1")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    filter: MeterFilter,
    /// reported-off, silent or disconnected [default: all three]
    #[arg(long)]
    kind: Option<OutageKind>,
    #[command(flatten)]
    limit: Limit,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// After a repair: ask the meters, and list those still off. Exits 1 if there are any
    Check(check::Args),
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let (filter, kind) = (self.filter.wire(), or_unspecified(self.kind));
        if let Some(Action::Check(check)) = self.action {
            if filter != v1::MeterFilter::default() || self.kind.is_some() {
                return Err(Failure::refused("Name the meters after `check`, not before it."));
            }
            if self.limit.get() < usize::MAX {
                return Err(Failure::refused("Put --limit after `check`."));
            }
            return check.run(global, out).await;
        }
        let mut meters = global.connect().await?.meters();
        let mut fetch = async |page_size, page_token| {
            let filter = Some(filter.clone());
            let request =
                v1::ListOutagesRequest { page_size, page_token, filter, kind, life_support: false };
            meters.list_outages(request).await.map(tonic::Response::into_inner)
        };
        let first = fetch(self.limit.listing().page_size(0), String::new()).await?;
        for (columns, counts) in [(BY_POINT, &first.points), (BY_GROUP, &first.groups)] {
            if !counts.is_empty() {
                out.say(format_args!("{}\n", counts_text(columns, counts)));
            }
        }
        let [points, groups] =
            [&first.points, &first.groups].map(|it| Value::from_iter(it.iter().map(count_json)));
        let (mut first, mut life_support) = (Some(first), 0_u64);
        let pages = async |page_size, page_token| {
            let page = match first.take() {
                Some(page) => page,
                None => fetch(page_size, page_token).await?,
            };
            life_support += page.outages.iter().filter(|it| it.life_support).count() as u64;
            Ok((page.outages, page.next_page_token))
        };
        let listing = self.limit.listing().with_head(json!({ "points": points, "groups": groups }));
        let empty = "No outage is known. To ask the meters, use `smms outages check`.";
        listing.when_empty(empty).print(out, pages).await?;
        // A list that was cut short has not seen them all.
        if self.limit.get() == usize::MAX {
            warn_of_life_support(life_support, out);
        }
        Ok(Exit::Success)
    }
}

fn warn_of_life_support(meters: u64, out: &mut Output) {
    if meters > 0 {
        out.say(format_args!("\nLIFE SUPPORT: {} in this list.", counted(meters, "meter")));
    }
}

fn counts_text(columns: &'static [Column], counts: &[v1::OutageCount]) -> String {
    let row = |it: &v1::OutageCount| {
        let counts = [it.meter_count, it.reported_off, it.silent, it.disconnected].map(number);
        [it.name.clone()].into_iter().chain(counts).collect()
    };
    let table = Table::render(columns, &Vec::from_iter(counts.iter().take(COUNTS_SHOWN).map(row)));
    match counts.len().saturating_sub(COUNTS_SHOWN) {
        0 => table,
        more => format!("{table}\nand {more} more, which --json lists"),
    }
}

fn count_json(it: &v1::OutageCount) -> Value {
    json!({
        "name": it.name,
        "meter_count": it.meter_count,
        "reported_off": it.reported_off,
        "silent": it.silent,
        "disconnected": it.disconnected,
    })
}

impl Listed for v1::Outage {
    const PLURAL: &'static str = "outages";
    const COLUMNS: &'static [Column] =
        &[Left("NMI"), Left("Meter"), Left("Point"), Left("Kind"), Left("Last heard"), Left("")];

    fn json(&self) -> Value {
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "collection_point": self.collection_point,
            "kind": word::<OutageKind>(self.kind),
            "since_time": time_json(self.since_time),
            "life_support": self.life_support,
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.nmi.clone(),
            self.serial.clone(),
            self.collection_point.clone(),
            word_text::<OutageKind>(self.kind),
            self.since_time.map_or("never".into(), |time| time_text(Some(time))),
            life_support_mark(self.life_support),
        ]
    }
}
