//! `smms rights`: which role may use which function, and what an MC changes of that.

use std::path::PathBuf;

use serde_json::{Value, json};
use smms_model::{Function, Nmi, Participant, Role, Span, wire::WireEnum};
use smms_proto::v1;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, time_json, time_text, word, word_text},
    global::{Global, server_now},
    listing::{Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        Table, counted,
    },
    target::read_nmis,
    when::{self, DayOrTime},
};

pub(crate) const EXAMPLES: &str = "\
Examples:
  smms rights show --nmi 6102000001
  smms rights set han-message --role lnsp --allow --all-sites
  smms rights set disconnect --role frmp --deny --nmi 6102000001
  smms rights grant load-control --to AGG1 --for 90d --file sites.txt
  smms rights revoke 17";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Show the table of functions by role
    Show {
        /// As it stands at this NMI [default: the defaults]
        #[arg(long)]
        nmi: Option<Nmi>,
    },
    /// Give a function to a role at an MC's sites, or take it away
    #[command(group = clap::ArgGroup::new("word").required(true))]
    Set {
        /// One of those that `smms rights show` lists
        function: Function,
        /// frmp, lnsp, mdp, mp or mc
        #[arg(long)]
        role: Role,
        /// The role may use it
        #[arg(long, group = "word")]
        allow: bool,
        /// The role may not
        #[arg(long, group = "word")]
        deny: bool,
        #[command(flatten)]
        sites: Sites,
    },
    /// Give one function to a participant, for a period
    #[command(group = clap::ArgGroup::new("end").required(true))]
    Grant {
        /// One of those that `smms rights show` lists
        function: Function,
        /// The participant
        #[arg(long, value_name = "ID", visible_alias = "participant")]
        to: Participant,
        /// Its first day or its start, in AEST. For data, it may be past [default: now]
        #[arg(long, value_name = "DAY|T")]
        from: Option<DayOrTime>,
        /// Its last day or its end, in AEST
        #[arg(long, value_name = "DAY|T", group = "end")]
        until: Option<DayOrTime>,
        /// How long it lasts from its start, such as 90d
        #[arg(long = "for", value_name = "DURATION", value_parser = when::duration, group = "end")]
        length: Option<Span>,
        #[command(flatten)]
        sites: Sites,
    },
    /// List your own changes and grants, and the grants to you
    List {
        /// Only those that apply at this NMI
        #[arg(long)]
        nmi: Option<Nmi>,
        #[command(flatten)]
        limit: Limit,
    },
    /// End a change or a grant at once
    Revoke { id: u64 },
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Sites")]
pub(crate) struct Sites {
    /// At these NMIs
    #[arg(long, num_args = 1.., value_delimiter = ',')]
    nmi: Vec<Nmi>,
    /// At the NMIs in this file; - is standard input
    #[arg(long)]
    file: Vec<PathBuf>,
    /// At all the MC's sites, those that it gains later too
    #[arg(long, conflicts_with_all = ["nmi", "file"])]
    all_sites: bool,
    /// The MC, if you are the operator
    #[arg(long, value_name = "ID")]
    mc: Option<Participant>,
}

impl Sites {
    /// The NMIs, and the MC. All sites must be asked for, so that a script's empty list is not.
    fn read(mut self) -> Result<(Vec<String>, String), Failure> {
        for path in &self.file {
            self.nmi.extend(read_nmis(path)?);
        }
        if self.nmi.is_empty() && !self.all_sites {
            return Err(Failure::refused("No sites are named. Give --nmi, --file or --all-sites."));
        }
        Ok((self.nmi.iter().map(ToString::to_string).collect(), or_empty(self.mc)))
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut rights = client.rights();
        let (rule, news) = match self {
            Self::Show { nmi } => {
                let request = v1::GetRightsTableRequest { nmi: or_empty(nmi) };
                show(&rights.get_rights_table(request).await?.into_inner().rights, out);
                return Ok(Exit::Success);
            }
            Self::List { nmi, limit } => {
                let pages = async |page_size, page_token| {
                    let nmi = or_empty(nmi);
                    let request = v1::ListRightsRulesRequest { page_size, page_token, nmi };
                    let page = rights.list_rights_rules(request).await?.into_inner();
                    Ok((page.rules, page.next_page_token))
                };
                return limit.listing().print(out, pages).await;
            }
            Self::Set { function, role, allow, sites, .. } => {
                let ((nmis, mc), function) = (sites.read()?, function.to_string());
                let (role, allowed) = (role.to_wire(), Some(allow));
                let request = v1::SetRightRequest { function, role, allowed, nmis, mc };
                (rights.set_right(request).await?, "is made")
            }
            Self::Grant { function, to, from, until, length, sites } => {
                let ((nmis, mc), now) = (sites.read()?, server_now(&client).await?);
                let start = from.map(|from| from.start(now));
                let end = length.map(|length| start.unwrap_or(now) + length);
                let request = v1::CreateGrantRequest {
                    function: function.to_string(),
                    participant: to.to_string(),
                    start_time: start.map(Into::into),
                    end_time: end.or(until.map(|until| until.end(now))).map(Into::into),
                    nmis,
                    mc,
                };
                (rights.create_grant(request).await?, "is made")
            }
            Self::Revoke { id } => {
                let request = v1::DeleteRightsRuleRequest { id: id.to_string() };
                (rights.delete_rights_rule(request).await?, "has ended")
            }
        };
        let rule = rule.into_inner();
        let v1::RightsRule { id, function, .. } = &rule;
        let period = if_set(&period(&rule)).map(|it| format!(", {it}")).unwrap_or_default();
        let (word, sites) = (effect(&rule), sites(&rule));
        out.report(
            &rule.json(),
            format!("Rule {id} {news}: {function} is {word} at {sites}{period}."),
        );
        Ok(Exit::Success)
    }
}

fn show(rights: &[v1::Right], out: &mut Output) {
    const ROLES: [Role; 6] = [Role::Frmp, Role::Lnsp, Role::Mdp, Role::Mp, Role::Mc, Role::Aemo];
    const COLUMNS: &[Column] = &[
        Left("Function"),
        Left("FRMP"),
        Left("LNSP"),
        Left("MDP"),
        Left("MP"),
        Left("MC"),
        Left("AEMO"),
        Left("What"),
    ];
    let row = |right: &v1::Right| {
        let cell = |role: Role| {
            let has = |roles: &[i32]| roles.contains(&role.to_wire());
            match (has(&right.roles), has(&right.default_roles)) {
                (true, true) => "yes",
                (true, false) => "yes*",
                (false, true) => "no*",
                (false, false) => "-",
            }
        };
        let mut about = right.description.clone();
        if !right.grantees.is_empty() {
            about += &format!(" (granted to {})", right.grantees.join(", "));
        }
        let cells = ROLES.map(cell).map(str::to_owned);
        Vec::from_iter([right.function.clone()].into_iter().chain(cells).chain([about]))
    };
    let mut text = Table::render(COLUMNS, &Vec::from_iter(rights.iter().map(row)));
    if rights.iter().any(|right| right.roles != right.default_roles) {
        text += "\n\n* Changed by the site's MC.";
    }
    let words = |roles: &[i32]| Vec::from_iter(roles.iter().map(|role| word::<Role>(*role)));
    let json = |right: &v1::Right| {
        json!({
            "function": right.function,
            "kind": right.kind,
            "description": right.description,
            "roles": words(&right.roles),
            "default_roles": words(&right.default_roles),
            "fixed": right.fixed,
            "grantees": right.grantees,
        })
    };
    out.report(&json!({ "rights": Vec::from_iter(rights.iter().map(json)) }), text);
}

fn effect(rule: &v1::RightsRule) -> String {
    match (if_set(&rule.participant), rule.allowed) {
        (Some(participant), _) => format!("granted to {participant}"),
        (None, true) => format!("allowed to the {}", word_text::<Role>(rule.role)),
        (None, false) => format!("denied to the {}", word_text::<Role>(rule.role)),
    }
}

fn sites(rule: &v1::RightsRule) -> String {
    match &rule.nmis[..] {
        _ if rule.all_sites => format!("all of {}'s sites", rule.mc),
        [nmi] => format!("NMI {nmi}"),
        _ => counted(rule.nmi_count, "site"),
    }
}

/// Empty unless it is a grant.
fn period(rule: &v1::RightsRule) -> String {
    let both = |_| format!("{} until {}", time_text(rule.start_time), time_text(rule.end_time));
    rule.end_time.map(both).unwrap_or_default()
}

impl Listed for v1::RightsRule {
    const PLURAL: &'static str = "rules";
    const COLUMNS: &'static [Column] =
        &[Right("ID"), Left("MC"), Left("Function"), Left("Is"), Left("At"), Left("Period")];

    fn json(&self) -> Value {
        json!({
            "id": self.id,
            "mc": self.mc,
            "function": self.function,
            "role": word::<Role>(self.role),
            "allowed": self.allowed,
            "participant": if_set(&self.participant),
            "start_time": time_json(self.start_time),
            "end_time": time_json(self.end_time),
            "all_sites": self.all_sites,
            "nmis": self.nmis,
            "nmi_count": self.nmi_count,
            "create_time": time_json(self.create_time),
            "creator": self.creator,
        })
    }

    fn row(&self) -> Vec<String> {
        let Self { id, mc, function, .. } = self.clone();
        vec![id, mc, function, effect(self), sites(self), period(self)]
    }
}
