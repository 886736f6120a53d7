//! `smms fleet`: the registry of meters and collection points.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use smms_model::{Area, Configuration, GroupName, Nmi, PointName, Serial, Stage};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    exit::{Exit, Outcome},
    export::Export,
    fields::{if_set, or_empty, or_unspecified},
    generate,
    global::{Global, server_now},
    import,
    listing::{Limit, Listed, Listing},
    output::Output,
    site,
    table::{
        Column::{self, Left, Right},
        number,
    },
    waiting,
    when::WhichDay,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Write a fleet file of made-up meters, with no server
    Generate(generate::Args),
    /// Add and update meters from a fleet file, all or nothing
    Import {
        /// A CSV file with a row for each meter; - is standard input
        file: PathBuf,
        /// Check the file and count, but change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Write the fleet file of every meter that is not removed
    Export {
        /// Where to write it [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// List meters
    List {
        #[command(flatten)]
        filter: Filter,
        #[command(flatten)]
        limit: Limit,
    },
    /// Show a site, its meters and their last known state
    Show(site::Show),
    /// Put a new meter in the place of another, and carry its work over
    Exchange(crate::exchange::Args),
    /// Record that a meter was taken out. Its data stays
    Remove {
        serial: Serial,
        /// If it is reported late: the first day that was no longer this meter's
        #[arg(long, value_name = "DAY")]
        on: Option<WhichDay>,
    },
    /// List the collection points
    Points(Limit),
    /// List the meters that have reported their installation, and are not registered
    Waiting(Limit),
}

#[derive(Debug, clap::Args)]
pub(crate) struct Filter {
    /// Only the members of this group
    #[arg(long)]
    group: Option<GroupName>,
    /// Only the meters at this collection point
    #[arg(long)]
    point: Option<PointName>,
    /// urban or rural
    #[arg(long)]
    area: Option<Area>,
    /// 1ph, 1ph-2el, 3ph, 3ph-ct or 3ph-ct-contactor
    #[arg(long)]
    configuration: Option<Configuration>,
    /// pending, operational or removed [default: all but removed]
    #[arg(long)]
    stage: Option<Stage>,
    /// Only NMIs that start with this
    #[arg(long, value_name = "PREFIX")]
    nmi: Option<String>,
    /// Only this meter
    #[arg(long, value_name = "SERIAL")]
    meter: Option<Serial>,
}

impl From<Filter> for v1::ListMetersRequest {
    fn from(filter: Filter) -> Self {
        // A whole NMI may come with its checksum, which is no part of a prefix.
        let prefix = filter.nmi.map(|text| match text.parse::<Nmi>() {
            Ok(nmi) => nmi.to_string(),
            Err(_) => text.to_ascii_uppercase(),
        });
        Self {
            group: or_empty(filter.group),
            collection_point: or_empty(filter.point),
            area: or_unspecified(filter.area),
            configuration: or_unspecified(filter.configuration),
            stage: or_unspecified(filter.stage),
            nmi_prefix: or_empty(prefix),
            serial: or_empty(filter.meter),
            ..Self::default()
        }
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        match self {
            Self::Generate(args) => args.run(out),
            Self::Import { file, dry_run } => import::run(&file, dry_run, global, out).await,
            Self::Export { out: path } => export(path.as_deref(), global, out).await,
            Self::List { filter, limit } => {
                list_meters(&global.connect().await?, filter.into(), limit.listing(), out).await
            }
            Self::Show(show) => show.run(global, out).await,
            Self::Exchange(args) => args.run(global, out).await,
            Self::Remove { serial, on } => {
                let client = global.connect().await?;
                let now = server_now(&client).await?;
                let day = or_empty(on.map(|on| on.day(now)));
                let request = v1::RemoveMeterRequest { serial: serial.to_string(), day };
                let meter = client.fleet().remove_meter(request).await?.into_inner();
                let text = format!("Meter {serial} is removed from {}. Its data stays.", meter.nmi);
                out.report(&meter.json(), text);
                Ok(Exit::Success)
            }
            Self::Waiting(limit) => waiting::run(limit, global, out).await,
            Self::Points(limit) => {
                let mut fleet = global.connect().await?.fleet();
                let pages = async |page_size, page_token| {
                    let request = v1::ListPointsRequest { page_size, page_token };
                    let page = fleet.list_points(request).await?.into_inner();
                    Ok((page.points, page.next_page_token))
                };
                limit.listing().print(out, pages).await
            }
        }
    }
}

pub(crate) async fn list_meters(
    client: &Client,
    filter: v1::ListMetersRequest,
    listing: Listing,
    out: &mut Output,
) -> Outcome {
    let pages = async |page_size, page_token| {
        let request = v1::ListMetersRequest { page_size, page_token, ..filter.clone() };
        let page = client.fleet().list_meters(request).await?.into_inner();
        Ok((page.meters, page.next_page_token))
    };
    listing.print(out, pages).await
}

async fn export(path: Option<&Path>, global: &Global, out: &mut Output) -> Outcome {
    let mut export = Export::to(path)?;
    let mut fleet = global.connect().await?.fleet();
    let mut pieces = fleet.export_fleet(v1::ExportFleetRequest {}).await?.into_inner();
    while !out.is_closed()
        && let Some(piece) = pieces.message().await?
    {
        export.write(out, &piece.data)?;
    }
    let file = export.finish()?;
    out.value(&json!({ "file": file }));
    if let Some(file) = file {
        out.say(format_args!("Wrote the fleet to {file}."));
    }
    Ok(Exit::Success)
}

impl Listed for v1::Point {
    const PLURAL: &'static str = "points";
    const COLUMNS: &'static [Column] = &[
        Left("Point"),
        Right("Meters"),
        Right("Unread"),
        Right("Slots"),
        Right("In use"),
        Left("Collector"),
    ];

    fn json(&self) -> Value {
        json!({
            "name": self.name,
            "meter_count": self.meter_count,
            "collector": if_set(&self.collector),
            "slots": self.slots,
            "slots_in_use": self.slots_in_use,
            "unread_count": self.unread_count,
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.name.clone(),
            number(self.meter_count),
            number(self.unread_count),
            number(self.slots),
            number(self.slots_in_use),
            if_set(&self.collector).unwrap_or("none").to_owned(),
        ]
    }
}
