//! `smms site`: NMIs' roles and life cycle.

mod facts;
mod shown;

use serde_json::json;
pub(crate) use shown::life_support_mark;
use smms_model::{Extinction, Nmi, NmiStatus, Participant, Role, SiteEdit};
use smms_proto::v1;

use self::facts::{Facts, Nmis};
use crate::{
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, or_unspecified},
    global::{Global, server_now},
    listing::{Limit, Listed},
    output::{Output, note},
    table::{counted, number},
    when::WhichDay,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Show a site and its meters, now or on a day
    Show(Show),
    /// List NMIs, those with no meter too
    List {
        /// greenfield, active, de-energised, off-market or extinct
        #[arg(long)]
        status: Option<NmiStatus>,
        /// Only the children of this NMI
        #[arg(long, value_name = "NMI")]
        parent: Option<Nmi>,
        /// Only those with life support
        #[arg(long)]
        life_support: bool,
        #[command(flatten)]
        limit: Limit,
    },
    /// Register NMIs that have no meter yet. They are greenfield by default
    Create {
        #[command(flatten)]
        nmis: Nmis,
        /// Check, but change nothing
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        facts: Facts,
    },
    /// Give NMIs a new retailer, or a new holder of another role
    Transfer {
        /// The participant
        #[arg(long, value_name = "ID")]
        to: Participant,
        /// frmp, lnsp, mdp, mp or mc
        #[arg(long, default_value = "frmp")]
        role: Role,
        #[command(flatten)]
        change: Change,
        /// The last day, if the role was held only over days that have ended
        #[arg(long, value_name = "DAY")]
        until: Option<WhichDay>,
    },
    /// Change roles, the status, classification, TNI or parent
    Set {
        #[command(flatten)]
        change: Change,
        /// The record was wrong all along, or since --from
        #[arg(long)]
        correction: bool,
        #[command(flatten)]
        facts: Facts,
    },
    /// Make NMIs extinct, for good. Their data stays
    Extinguish {
        /// abolished, moved-to-hv, left-embedded-network, went-off-market, became-child or relocated
        #[arg(long)]
        cause: Extinction,
        /// Remove their meters too, for good
        #[arg(long)]
        remove_meters: bool,
        #[command(flatten)]
        change: Change,
    },
    /// Use the NMI of a builder's temporary supply for the permanent one, on the same connection
    Reuse(Change),
    /// List the changes that wait for their day
    Changes {
        /// Only those for this NMI
        #[arg(long)]
        nmi: Option<Nmi>,
        #[command(flatten)]
        limit: Limit,
    },
    /// Cancel a change that waits: at the NMIs named, or at all of its own
    Cancel {
        /// The change's id
        id: u64,
        #[command(flatten)]
        nmis: Nmis,
    },
    /// Flag sites for life support, which stops what could cut them off
    LifeSupport {
        #[command(flatten)]
        nmis: Nmis,
        /// Clear the flag. Only the operator may, with --reason
        #[arg(long)]
        clear: bool,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Show {
    nmi: Nmi,
    /// Who held each role, which meters were there, and the status, on this day
    #[arg(long, value_name = "DAY")]
    on: Option<WhichDay>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Change {
    #[command(flatten)]
    nmis: Nmis,
    /// From the start of this day: past, today or to come [default: today]
    #[arg(long, value_name = "DAY", alias = "on")]
    from: Option<WhichDay>,
    /// Check, but change nothing
    #[arg(long)]
    dry_run: bool,
}

/// What only some changes give.
#[derive(Default)]
struct Terms {
    until: Option<WhichDay>,
    correction: bool,
    remove_meters: bool,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let (change, edit, terms) = match self {
            Self::Show(show) => return show.run(global, out).await,
            Self::List { status, parent, life_support, limit } => {
                let (status, parent_nmi) = (or_unspecified(status), or_empty(parent));
                let filter =
                    v1::ListSitesRequest { status, parent_nmi, life_support, ..Default::default() };
                return list(filter, limit, global, out).await;
            }
            Self::Create { nmis, dry_run, facts } => {
                return create(nmis.required()?, &facts.edit()?, dry_run, global, out).await;
            }
            Self::Changes { nmi, limit } => return changes(nmi, limit, global, out).await,
            Self::Cancel { id, nmis } => return cancel(id, nmis.optional()?, global, out).await,
            Self::LifeSupport { nmis, clear } => {
                return life_support(nmis.required()?, clear, global, out).await;
            }
            Self::Transfer { role: role @ (Role::Aemo | Role::ThirdParty), .. } => {
                return Err(Failure::refused(format!("{role} is not held NMI by NMI.")));
            }
            Self::Transfer { to, role, change, until } => {
                (change, SiteEdit::role(role, to), Terms { until, ..Terms::default() })
            }
            Self::Set { change, correction, facts } => {
                (change, facts.edit()?, Terms { correction, ..Terms::default() })
            }
            Self::Extinguish { cause, remove_meters, change } => {
                let (status, extinction) = (Some(NmiStatus::Extinct), Some(cause));
                let edit = SiteEdit { status, extinction, ..SiteEdit::default() };
                (change, edit, Terms { remove_meters, ..Terms::default() })
            }
            Self::Reuse(change) => {
                let (status, builders_supply) = (Some(NmiStatus::Active), Some(false));
                let edit = SiteEdit { status, builders_supply, ..SiteEdit::default() };
                (change, edit, Terms::default())
            }
        };
        change.run(&edit, terms, global, out).await
    }
}

impl Show {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let (client, nmi) = (global.connect().await?, self.nmi.to_string());
        if let Some(on) = self.on {
            let day = on.day(server_now(&client).await?).to_string();
            let site = client.sites().get_site_on_day(v1::GetSiteOnDayRequest { nmi, day }).await?;
            out.report(&site.get_ref().json(), shown::day_text(site.get_ref()));
        } else {
            let site = client.fleet().get_site(v1::GetSiteRequest { nmi }).await?.into_inner();
            out.report(&shown::json(&site), shown::text(&site));
        }
        Ok(Exit::Success)
    }
}

impl Change {
    async fn run(
        self,
        edit: &SiteEdit,
        terms: Terms,
        global: &Global,
        out: &mut Output,
    ) -> Outcome {
        let nmis = self.nmis.required()?;
        let client = global.connect().await?;
        let now = server_now(&client).await?;
        let first = self.from.map(|day| day.day(now)).or((!terms.correction).then(|| now.day()));
        let last = terms.until.map(|day| day.day(now));
        let request = v1::UpdateSitesRequest {
            nmis,
            facts: Some(edit.into()),
            first_day: or_empty(first),
            last_day: or_empty(last),
            correction: terms.correction,
            remove_meters: terms.remove_meters,
            validate_only: self.dry_run,
        };
        let result = client.sites().update_sites(request).await?.into_inner();
        let from = first.map_or(" for all time".to_owned(), |day| format!(" from {day}"));
        let what = format!("{edit}{from}{}", or_empty(last.map(|day| format!(" to {day}"))));
        let (count, id) = (counted(result.changed, "NMI"), &result.change_id);
        let mut text = match (self.dry_run, id.is_empty()) {
            (true, _) => format!("Dry run: it would change {count}: {what}."),
            (_, true) => format!("Changed {count}: {what}."),
            _ => {
                format!("Change {id} waits, for {count}: {what}. `smms site cancel {id}` drops it.")
            }
        };
        if result.removed_meters > 0 {
            text += &format!(" That removes {}.", counted(result.removed_meters, "meter"));
        }
        report(&result, self.dry_run, text, out)
    }
}

async fn create(
    nmis: Vec<String>,
    edit: &SiteEdit,
    dry_run: bool,
    global: &Global,
    out: &mut Output,
) -> Outcome {
    let request = v1::CreateSitesRequest { nmis, facts: Some(edit.into()), validate_only: dry_run };
    let result = global.connect().await?.sites().create_sites(request).await?.into_inner();
    let verb = if dry_run { "Dry run: it would register" } else { "Registered" };
    report(&result, dry_run, format!("{verb} {}.", counted(result.changed, "NMI")), out)
}

async fn life_support(
    nmis: Vec<String>,
    clear: bool,
    global: &Global,
    out: &mut Output,
) -> Outcome {
    let mut sites = global.connect().await?.sites();
    let (verb, result) = if clear {
        let reason = or_empty(global.reason.as_ref());
        ("Cleared", sites.clear_life_support(v1::ClearLifeSupportRequest { nmis, reason }).await?)
    } else {
        ("Flagged", sites.flag_life_support(v1::FlagLifeSupportRequest { nmis }).await?)
    };
    let count = counted(result.get_ref().changed, "NMI");
    report(result.get_ref(), false, format!("{verb} life support at {count}."), out)
}

fn report(result: &v1::SitesChanged, dry_run: bool, mut text: String, out: &mut Output) -> Outcome {
    result.warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    let unlisted = u64::from(result.warning_count).saturating_sub(result.warnings.len() as u64);
    if unlisted > 0 {
        note(format_args!("... and {}.", counted(unlisted, "more warning")));
    }
    if result.unchanged > 0 {
        let verb = if result.unchanged == 1 { "was" } else { "were" };
        text += &format!(" {} {verb} so already.", number(result.unchanged));
    }
    let value = json!({
        "changed": result.changed,
        "unchanged": result.unchanged,
        "removed_meters": result.removed_meters,
        "change_id": if_set(&result.change_id),
        "dry_run": dry_run,
        "warnings": result.warnings,
        "warning_count": result.warning_count,
    });
    out.report(&value, text);
    Ok(Exit::Success)
}

async fn list(
    filter: v1::ListSitesRequest,
    limit: Limit,
    global: &Global,
    out: &mut Output,
) -> Outcome {
    let mut sites = global.connect().await?.sites();
    let pages = async |page_size, page_token| {
        let request = v1::ListSitesRequest { page_size, page_token, ..filter.clone() };
        let page = sites.list_sites(request).await?.into_inner();
        Ok((page.sites, page.next_page_token))
    };
    limit.listing().print(out, pages).await
}

async fn changes(nmi: Option<Nmi>, limit: Limit, global: &Global, out: &mut Output) -> Outcome {
    let mut sites = global.connect().await?.sites();
    let pages = async |page_size, page_token| {
        let request = v1::ListSiteChangesRequest { page_size, page_token, nmi: or_empty(nmi) };
        let page = sites.list_site_changes(request).await?.into_inner();
        Ok((page.changes, page.next_page_token))
    };
    limit.listing().when_empty("No changes are waiting.").print(out, pages).await
}

async fn cancel(id: u64, nmis: Vec<String>, global: &Global, out: &mut Output) -> Outcome {
    let request = v1::CancelSiteChangeRequest { id: id.to_string(), nmis };
    let change = global.connect().await?.sites().cancel_site_change(request).await?.into_inner();
    let (count, what, day) = (counted(change.nmi_count, "NMI"), &change.description, &change.day);
    out.report(&change.json(), format!("Cancelled change {id} at {count}: {what} from {day}."));
    Ok(Exit::Success)
}
