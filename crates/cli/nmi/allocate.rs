//! `smms nmi allocate` and `allocations`.

use serde_json::{Value, json};
use smms_model::{IdempotencyKey, Nmi, NmiUse, Participant, PowerSystem};
use smms_proto::v1;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, or_unspecified, time_json, time_text, word, word_text},
    global::Global,
    listing::{Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        Table, counted, number,
    },
};

pub(super) const EXAMPLES: &str = "Examples:
  smms nmi allocate --count 40 --key estate-7 --reason \"Riverside, stage 7\"
  smms nmi allocate --power-system alice-springs --use street-lighting
  smms nmi allocate --participant CITIPP --dry-run";

const COLUMNS: &[Column] = &[Left("NMI"), Right("Checksum")];

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// How many, up to 10,000
    #[arg(long, value_name = "N", default_value_t = 1)]
    count: u32,
    /// Whose blocks to draw on [default: your own, or for the operator the only holder's]
    #[arg(long, value_name = "ID")]
    participant: Option<Participant>,
    /// A power system of the Northern Territory, such as darwin-katherine
    #[arg(long, value_name = "NAME")]
    power_system: Option<PowerSystem>,
    /// What they are for: general, child, wholesale, street-lighting or ies-grid [default: general]
    #[arg(long = "use", value_name = "USE")]
    purpose: Option<NmiUse>,
    /// Draw only on the block that has this NMI
    #[arg(long, value_name = "NMI")]
    block: Option<Nmi>,
    /// A repeat with the same key gives the same NMIs
    #[arg(long)]
    key: Option<IdempotencyKey>,
    /// Show the NMIs that are next, and hand out none
    #[arg(long)]
    dry_run: bool,
}

#[derive(Debug, clap::Args)]
pub(crate) struct List {
    /// Only those from this participant's blocks
    #[arg(long, value_name = "ID")]
    participant: Option<Participant>,
    /// Only the one that handed out this NMI
    #[arg(long)]
    nmi: Option<Nmi>,
    #[command(flatten)]
    limit: Limit,
}

impl Args {
    pub(super) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let if_unanswered = match self.key {
            Some(_) => "They may have been handed out. Repeat the call with the same key.",
            None => "They may have been handed out. Look in `smms nmi allocations`.",
        };
        let request = v1::AllocateNmisRequest {
            count: Some(self.count),
            participant: or_empty(self.participant),
            power_system: or_empty(self.power_system),
            block: or_empty(self.block),
            nmi_use: or_unspecified(self.purpose),
            idempotency_key: or_empty(self.key),
            reason: or_empty(global.reason.as_ref()),
            validate_only: self.dry_run,
        };
        let answer = global.connect().await?.nmis().allocate_nmis(request).await;
        let answer = answer.map_err(|status| match Failure::from(status) {
            failure if failure.exit == Exit::Failed && !self.dry_run => {
                failure.advising(if_unanswered)
            }
            failure => failure,
        })?;
        let v1::AllocateNmisResponse { allocation, nmis } = answer.into_inner();
        let allocation = allocation.unwrap_or_default();

        let mut value = allocation.json();
        value["dry_run"] = json!(self.dry_run);
        value["nmis"] =
            nmis.iter().map(|it| json!({"nmi": it.nmi, "checksum": it.checksum})).collect();
        let rows = Vec::from_iter(nmis.into_iter().map(|it| vec![it.nmi, it.checksum.to_string()]));
        out.report(
            &value,
            format!("{}\n\n{}", summary(&allocation), Table::render(COLUMNS, &rows)),
        );
        Ok(Exit::Success)
    }
}

fn summary(allocation: &v1::NmiAllocation) -> String {
    let purpose = word_text::<NmiUse>(allocation.nmi_use);
    let nmis = counted(allocation.count, &format!("{purpose} NMI"));
    let source = or_empty(if_set(&allocation.participant).map(|it| format!(" of {it}")));
    match if_set(&allocation.id) {
        Some(id) => format!("Allocation {id} has {nmis}{source}."),
        None => format!("A dry run: nothing was handed out. The next {nmis}{source}:"),
    }
}

impl List {
    pub(super) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let mut nmis = global.connect().await?.nmis();
        let pages = async |page_size, page_token| {
            let (participant, nmi) = (or_empty(self.participant), or_empty(self.nmi));
            let request = v1::ListNmiAllocationsRequest { page_size, page_token, participant, nmi };
            let page = nmis.list_nmi_allocations(request).await?.into_inner();
            Ok((page.allocations, page.next_page_token))
        };
        self.limit.listing().print(out, pages).await
    }
}

impl Listed for v1::NmiAllocation {
    const PLURAL: &'static str = "allocations";
    const COLUMNS: &'static [Column] = &[
        Right("ID"),
        Left("Time"),
        Left("Caller"),
        Left("Holder"),
        Left("Use"),
        Right("NMIs"),
        Left("First"),
        Left("Last"),
        Left("Reason"),
    ];

    fn json(&self) -> Value {
        let runs = self.runs.iter().map(|run| json!({"first": run.first, "last": run.last}));
        json!({
            "id": if_set(&self.id),
            "create_time": time_json(self.create_time),
            "caller": self.caller,
            "participant": if_set(&self.participant),
            "use": word::<NmiUse>(self.nmi_use),
            "count": self.count,
            "runs": Value::from_iter(runs),
            "reason": if_set(&self.reason),
            "key": if_set(&self.idempotency_key),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.id.clone(),
            time_text(self.create_time),
            self.caller.clone(),
            self.participant.clone(),
            word_text::<NmiUse>(self.nmi_use),
            number(self.count),
            or_empty(self.runs.first().map(|run| &run.first)),
            or_empty(self.runs.last().map(|run| &run.last)),
            self.reason.clone(),
        ]
    }
}
