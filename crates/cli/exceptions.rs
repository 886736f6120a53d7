//! `smms exceptions`: days that failed validation, and what is decided of them.

use serde_json::{Value, json};
use smms_model::{Check, ExceptionId, ExceptionState, Method, Reason};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, or_unspecified, time_json, time_text, word, word_text},
    global::{Global, server_now},
    listing::{Limit, Listed},
    output::Output,
    oversight::{caller, caller_json},
    reads::{Days, report_revisions},
    table::{
        Column::{self, Left},
        facts,
    },
    target::MeterFilter,
};

pub(crate) const EXAMPLES: &str = "\
Examples:
  smms exceptions list --day yesterday
  smms exceptions accept --check zeros --day yesterday --note \"Vacant sites\"
  smms exceptions replace 20260303-M0000001-1 --method 14 --note \"Spike\" --final";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// List the open ones, oldest day first
    List {
        #[command(flatten)]
        filter: Filter,
        /// Those that are no longer open, too
        #[arg(long)]
        closed: bool,
        #[command(flatten)]
        limit: Limit,
    },
    /// Show one
    Show { id: ExceptionId },
    /// Take the meter's values as right
    Accept(Decision),
    /// Put substitutes in their intervals
    Replace {
        #[command(flatten)]
        decision: Decision,
        /// 17 (a line), 14 (a like day), 15 (an average of like days) or 19 (zero) [default: the first that fits]
        #[arg(long)]
        method: Option<Method>,
        /// For one exception of one channel: kWh or kVArh for each of its intervals, or one for them all
        #[arg(long, value_delimiter = ',', conflicts_with = "method", value_name = "N")]
        values: Vec<String>,
        /// Make them final, so that no later read replaces them
        #[arg(long = "final")]
        finalise: bool,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Filter {
    #[command(flatten)]
    days: Days,
    /// missing, registers, maximum, zeros, clock, outage or tamper
    #[arg(long)]
    check: Option<Check>,
    #[command(flatten)]
    meters: MeterFilter,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Decision {
    /// These exceptions. With none, all the open ones that the options match
    #[arg(value_name = "ID")]
    ids: Vec<ExceptionId>,
    #[command(flatten)]
    filter: Filter,
    /// Every open exception
    #[arg(long, conflicts_with = "ids")]
    all: bool,
    /// Why. It is kept with the exception, and in the audit log
    #[arg(long)]
    note: Reason,
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Filter {
    /// `None` if no option was given.
    async fn wire(&self, client: &Client) -> Result<Option<v1::ExceptionFilter>, Failure> {
        let days = self.days.optional(server_now(client).await?)?;
        let filter = v1::ExceptionFilter {
            first_day: or_empty(days.map(|it| it.first())),
            last_day: or_empty(days.map(|it| it.last())),
            check: or_unspecified(self.check),
            meters: Some(self.meters.wire()).filter(|it| *it != v1::MeterFilter::default()),
        };
        Ok(Some(filter).filter(|it| *it != v1::ExceptionFilter::default()))
    }
}

impl Decision {
    async fn wire(&self, client: &Client) -> Result<v1::AcceptExceptionsRequest, Failure> {
        let filter = self.filter.wire(client).await?.or(self.all.then(Default::default));
        if self.ids.is_empty() == filter.is_none() {
            return Err(Failure::refused(
                "Give either ids, or options that choose them, such as --day, --check or --all.",
            ));
        }
        let (ids, note) =
            (self.ids.iter().map(ToString::to_string).collect(), self.note.to_string());
        Ok(v1::AcceptExceptionsRequest { ids, filter, note, validate_only: self.dry_run })
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut exceptions = client.exceptions();
        match self {
            Self::List { filter, closed, limit } => {
                let filter = filter.wire(&client).await?;
                let pages = async |page_size, page_token| {
                    let request = v1::ListExceptionsRequest {
                        filter: filter.clone(),
                        show_closed: closed,
                        page_size,
                        page_token,
                    };
                    let page = exceptions.list_exceptions(request).await?.into_inner();
                    Ok((page.exceptions, page.next_page_token))
                };
                let empty = if closed { "No exceptions." } else { "No exception is open." };
                return limit.listing().when_empty(empty).print(out, pages).await;
            }
            Self::Show { id } => {
                let found = exceptions
                    .get_exception(v1::GetExceptionRequest { id: id.to_string() })
                    .await?
                    .into_inner();
                out.report(&found.json(), text(&found));
            }
            Self::Accept(decision) => {
                let revisions = exceptions.accept_exceptions(decision.wire(&client).await?).await?;
                report_revisions(revisions.into_inner(), decision.dry_run, out);
            }
            Self::Replace { decision, method, values, finalise } => {
                let v1::AcceptExceptionsRequest { ids, filter, note, validate_only } =
                    decision.wire(&client).await?;
                let method = or_unspecified(method);
                let request = v1::ReplaceExceptionsRequest {
                    ids,
                    filter,
                    note,
                    validate_only,
                    method,
                    values,
                    finalise,
                };
                report_revisions(
                    exceptions.replace_exceptions(request).await?.into_inner(),
                    validate_only,
                    out,
                );
            }
        }
        Ok(Exit::Success)
    }
}

fn text(it: &v1::Exception) -> String {
    let facts = facts(&[
        ("NMI", it.nmi.clone()),
        ("Meter", it.serial.clone()),
        ("Day", it.day.clone()),
        ("Check", word_text::<Check>(it.check)),
        ("Channel", it.suffix.clone()),
        ("Times (AEST)", it.periods.join(", ")),
        ("State", word_text::<ExceptionState>(it.state)),
        ("Raised", time_text(it.raise_time)),
        ("Decided by", caller(it.decided_by.as_ref())),
        ("Decided", time_text(it.decide_time)),
        ("Note", it.note.clone()),
    ]);
    format!("Exception {}: {}\n{facts}", it.id, it.description)
}

impl Listed for v1::Exception {
    const PLURAL: &'static str = "exceptions";
    const COLUMNS: &'static [Column] =
        &[Left("ID"), Left("NMI"), Left("Check"), Left("Channel"), Left("State"), Left("What")];

    fn json(&self) -> Value {
        json!({
            "id": self.id,
            "nmi": self.nmi,
            "serial": self.serial,
            "day": self.day,
            "check": word::<Check>(self.check),
            "suffix": if_set(&self.suffix),
            "periods": self.periods,
            "description": self.description,
            "state": word::<ExceptionState>(self.state),
            "raise_time": time_json(self.raise_time),
            "decided_by": caller_json(self.decided_by.as_ref()),
            "decide_time": time_json(self.decide_time),
            "note": if_set(&self.note),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.id.clone(),
            self.nmi.clone(),
            word_text::<Check>(self.check),
            self.suffix.clone(),
            word_text::<ExceptionState>(self.state),
            self.description.clone(),
        ]
    }
}
