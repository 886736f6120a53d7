//! `smms audit`: who did what, when and why, and what came of it.

mod entry;
mod verify;

use std::path::PathBuf;

use serde_json::json;
use smms_model::{CommandId, Name, Nmi, Participant, Timestamp, audit};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    exit::{Exit, Failure, Outcome},
    export::Export,
    fields::{if_set, or_empty, or_unspecified},
    global::{Global, server_now},
    listing::{Excerpt, Limit, Listed},
    output::{Output, note},
    when::DayOrTime,
};

const EXAMPLES: &str = "\
Examples:
  smms audit --nmi 6102000001 --from 2026-03-01
  smms audit --outcome refused --participant RETAIL1
  smms audit export --out audit.jsonl && smms audit verify audit.jsonl";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    what: Option<What>,
    #[command(flatten)]
    list: List,
}

#[derive(Debug, clap::Args)]
struct List {
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    limit: Limit,
}

#[derive(Debug, clap::Subcommand)]
enum What {
    /// List entries, newest first. `smms audit` alone does the same
    List(List),
    /// Show one entry, with all its NMIs
    Show {
        #[arg(value_parser = clap::value_parser!(u64).range(1..))]
        entry: u64,
        #[command(flatten)]
        excerpt: Excerpt,
    },
    /// Write entries to a file, oldest first
    Export {
        #[command(flatten)]
        filter: Filter,
        /// Only jsonl can be verified [default: csv if --out ends in .csv, otherwise jsonl]
        #[arg(long, ignore_case = true)]
        format: Option<Format>,
        /// Where to write it [default: standard output]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Check the hash chain. Exits 1 if an entry is altered, missing, inserted or out of order
    Verify(verify::Args),
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    /// JSON lines, which `smms audit verify` can check
    #[value(alias = "json")]
    Jsonl,
    /// For a spreadsheet
    Csv,
}

#[derive(Debug, clap::Args)]
struct Filter {
    /// From this day or time (AEST)
    #[arg(long, value_name = "DAY|T")]
    from: Option<DayOrTime>,
    /// Up to the end of this day, or up to this time
    #[arg(long, value_name = "DAY|T")]
    to: Option<DayOrTime>,
    /// Only this person's or system's
    #[arg(long, value_name = "NAME")]
    caller: Option<Name>,
    /// Only this participant's
    #[arg(long, value_name = "ID")]
    participant: Option<Participant>,
    /// Such as send, cancel or fleet-import
    #[arg(long)]
    action: Option<String>,
    /// done, held or refused
    #[arg(long)]
    outcome: Option<audit::Outcome>,
    /// Only those that concern this NMI
    #[arg(long)]
    nmi: Option<Nmi>,
    /// Only those about this command
    #[arg(long, value_name = "ID")]
    command: Option<CommandId>,
    /// Only those with this in their description, reason, cause or address
    #[arg(long)]
    text: Option<String>,
}

impl Filter {
    async fn wire(self, client: &Client) -> Result<v1::AuditFilter, Failure> {
        Ok(self.at(server_now(client).await?))
    }

    fn at(&self, now: Timestamp) -> v1::AuditFilter {
        v1::AuditFilter {
            start_time: self.from.map(|from| from.start(now).into()),
            end_time: self.to.map(|to| to.end(now).into()),
            caller: or_empty(self.caller.as_ref()),
            participant: or_empty(self.participant),
            action: or_empty(self.action.as_ref()),
            outcome: or_unspecified(self.outcome),
            nmi: or_empty(self.nmi),
            command_id: or_empty(self.command),
            text: or_empty(self.text.as_ref()),
            sequence: 0,
        }
    }

    fn is_set(&self) -> bool {
        self.at(Timestamp::default()) != v1::AuditFilter::default()
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        if self.what.is_some() && (self.list.filter.is_set() || self.list.limit.get() < usize::MAX)
        {
            return Err(Failure::refused("Put the options after `list` or `export`."));
        }
        match self.what.unwrap_or(What::List(self.list)) {
            What::List(_) if global.reason.is_some() => {
                Err(Failure::refused("--reason says why you change something. Search with --text."))
            }
            What::List(list) => list.run(&global.connect().await?, out).await,
            What::Show { entry, excerpt } => {
                show(&global.connect().await?, entry, excerpt, out).await
            }
            What::Export { filter, format, out: path } => {
                export(&global.connect().await?, filter, format, path, out).await
            }
            What::Verify(args) => args.run(global, out).await,
        }
    }
}

impl List {
    async fn run(self, client: &Client, out: &mut Output) -> Outcome {
        let (filter, mut audit) = (self.filter.wire(client).await?, client.audit());
        let pages = async |page_size, page_token| {
            let filter = Some(filter.clone());
            let request = v1::ListAuditEntriesRequest { page_size, page_token, filter };
            let page = audit.list_audit_entries(request).await?.into_inner();
            Ok((page.entries, page.next_page_token))
        };
        self.limit.listing().print(out, pages).await
    }
}

async fn show(client: &Client, sequence: u64, excerpt: Excerpt, out: &mut Output) -> Outcome {
    let mut audit = client.audit();
    let filter = Some(v1::AuditFilter { sequence, ..Default::default() });
    let request = v1::ListAuditEntriesRequest { filter, ..Default::default() };
    let entry = audit.list_audit_entries(request).await?.into_inner().entries.pop();
    let entry = entry.ok_or_else(|| Failure::refused(format!("There is no entry {sequence}.")))?;
    out.say(format_args!("{}\n", entry::text(&entry)));
    let pages = async |page_size, page_token| {
        let request = v1::ListAuditMetersRequest { sequence, page_size, page_token };
        let page = audit.list_audit_meters(request).await?.into_inner();
        Ok((page.meters, page.next_page_token))
    };
    excerpt.listing(entry.json(), &format!("audit show {sequence}")).print(out, pages).await
}

async fn export(
    client: &Client,
    filter: Filter,
    format: Option<Format>,
    path: Option<PathBuf>,
    out: &mut Output,
) -> Outcome {
    let extension = path.as_ref().and_then(|path| path.extension());
    let is_csv = extension.is_some_and(|it| it.eq_ignore_ascii_case("csv"));
    let format = match format {
        Some(Format::Csv) => v1::AuditFormat::Csv,
        None if is_csv => v1::AuditFormat::Csv,
        _ => v1::AuditFormat::JsonLines,
    };
    let filter = Some(filter.wire(client).await?);
    let mut file = Export::to(path.as_deref())?;
    let request = v1::ExportAuditEntriesRequest { filter, format: format.into() };
    let mut pieces = client.audit().export_audit_entries(request).await?.into_inner();
    let summary = loop {
        let piece = pieces.message().await?;
        let piece = piece.ok_or_else(|| Failure::failed("The export broke off before its end."))?;
        file.write(out, &piece.data)?;
        match piece.summary {
            Some(summary) => break summary,
            None if out.is_closed() => return Ok(Exit::Success),
            None => {}
        }
    };
    let (name, head) = (file.finish()?, if_set(&summary.head));
    out.value(&json!({ "file": name, "entry_count": summary.entry_count, "head": head }));
    if let Some(name) = name.filter(|_| !out.is_json()) {
        note(format_args!("Wrote {} to {name}.", entry::entries(summary.entry_count)));
        head.into_iter().for_each(|head| note(format_args!("Its head is {head}")));
    }
    Ok(Exit::Success)
}
