//! `smms token`: what a person or a system shows to call the head-end.

use serde_json::{Value, json};
use smms_model::{CredentialState, Name, Participant, Role, Span};
use smms_proto::v1::{self, create_token_request::Expiration};
use smms_rpc::Client;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::{if_set, or_empty, or_unspecified, time_json, time_text, word, word_text},
    global::{Global, server_now},
    listing::{EXCERPT_LENGTH, Limit, Listed},
    output::{Output, note},
    table::{
        self,
        Column::{self, Left, Right},
        counted,
    },
    when::{self, DayOrTime},
};

pub(crate) const EXAMPLES: &str = "\
Examples:
  smms token create --participant RETAIL1 --role frmp --name kim
  smms token create --participant RETAIL1 --role frmp --name billing --system --read-only
  smms token create --operator --name lee --expires-in 30d
  SMMS_TOKEN=... smms token show";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Make a token, and show its secret this once. Only the operator may
    Create(Create),
    /// List the tokens in force. A participant sees only its own
    List {
        /// Only this participant's
        #[arg(long, value_name = "ID")]
        participant: Option<Participant>,
        /// Also those that have expired or were revoked
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        limit: Limit,
    },
    /// Show a token: by default, the one that you are using
    #[command(visible_alias = "whoami")]
    Show { id: Option<String> },
    /// End a token at once. The operator may revoke any, and a token itself
    Revoke { id: String },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Create {
    /// The market participant that it acts for
    #[arg(long, value_name = "ID", required_unless_present = "operator")]
    participant: Option<Participant>,
    /// Its role: frmp, lnsp, mdp, mp, mc, aemo or third-party
    #[arg(long, required_unless_present = "operator")]
    role: Option<Role>,
    /// For another of the head-end's operators: it reaches every site, and makes tokens
    #[arg(long, conflicts_with_all = ["participant", "role"])]
    operator: bool,
    /// The person or system. Tokens of one name count as one person [default: token-ID]
    #[arg(long)]
    name: Option<Name>,
    /// For a system, which can never approve
    #[arg(long)]
    system: bool,
    /// It can change nothing
    #[arg(long)]
    read_only: bool,
    /// How long it lasts, such as 12h or 365d [default: 90d]
    #[arg(long, value_name = "DURATION", value_parser = when::duration)]
    expires_in: Option<Span>,
    /// Its last day, or the time when it ends. With no offset, that is AEST
    #[arg(long, value_name = "DAY|T", conflicts_with = "expires_in")]
    expires: Option<DayOrTime>,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut access = client.access();
        match self {
            Self::Create(create) => create.run(&client, out).await?,
            Self::List { participant, all, limit } => {
                let pages = async |page_size, page_token| {
                    let participant = or_empty(participant);
                    let request = v1::ListTokensRequest {
                        page_size,
                        page_token,
                        participant,
                        show_ended: all,
                    };
                    let page = access.list_tokens(request).await?.into_inner();
                    Ok((page.tokens, page.next_page_token))
                };
                return limit.listing().print(out, pages).await;
            }
            Self::Show { id } => {
                let request = v1::GetTokenRequest { id: id.unwrap_or_default() };
                let token = access.get_token(request).await?.into_inner();
                out.report(&token.json(), described(&token));
            }
            Self::Revoke { id } => {
                let revoked =
                    access.revoke_token(v1::RevokeTokenRequest { id }).await?.into_inner();
                let (token, left) =
                    (revoked.token.unwrap_or_default(), revoked.unfinished_command_ids);
                let mut value = token.json();
                value["unfinished_command_ids"] = json!(left);
                out.report(&value, after_revoking(&token, &left));
            }
        }
        Ok(Exit::Success)
    }
}

impl Create {
    async fn run(self, client: &Client, out: &mut Output) -> Result<(), Failure> {
        let expiration = match self.expires {
            Some(end) => Some(Expiration::ExpireTime(end.end(server_now(client).await?).into())),
            None => self.expires_in.map(|life| Expiration::Ttl(life.into())),
        };
        let request = v1::CreateTokenRequest {
            name: or_empty(self.name),
            participant: or_empty(self.participant),
            role: or_unspecified(self.role),
            operator: self.operator,
            system: self.system,
            read_only: self.read_only,
            expiration,
        };
        let token = client.access().create_token(request).await?.into_inner();
        let mut value = token.json();
        value["token"] = json!(token.secret);
        // The secret alone is on standard output, so that `$(smms token create ...)` works.
        if !out.is_json() {
            note(described(&token));
            note("Give this secret to its holder, for SMMS_TOKEN. It is never shown again:");
        }
        out.report(&value, &token.secret);
        Ok(())
    }
}

fn holder(token: &v1::Token) -> &'static str {
    if token.system { "system" } else { "person" }
}

fn access(token: &v1::Token) -> &'static str {
    if token.read_only { "read-only" } else { "read-write" }
}

fn role(token: &v1::Token) -> String {
    if token.participant.is_empty() { "operator".into() } else { word_text::<Role>(token.role) }
}

fn expiry(token: &v1::Token) -> String {
    token.expire_time.map_or("never".into(), |end| time_text(Some(end)))
}

fn described(token: &v1::Token) -> String {
    let facts = table::facts(&[
        ("Name", format!("{}, a {}", token.name, holder(token))),
        ("Participant", token.participant.clone()),
        ("Role", role(token)),
        ("Access", access(token).into()),
        ("Created", format!("{} by {}", time_text(token.create_time), token.creator)),
        ("Expires", expiry(token)),
        ("Ended", time_text(token.revoke_time)),
    ]);
    format!("Token {} is {}.\n{facts}", token.id, word_text::<CredentialState>(token.state))
}

fn after_revoking(token: &v1::Token, left: &[String]) -> String {
    let v1::Token { id, name, .. } = token;
    let state = word_text::<CredentialState>(token.state);
    let mut lines = vec![format!("Token {id} of {name} is {state}.")];
    if left.is_empty() {
        lines.push(format!("No command that {name} sent in that role is unfinished."));
    } else {
        let newest = left[..left.len().min(EXCERPT_LENGTH)].join(", ");
        let more = if left.len() > EXCERPT_LENGTH { ", ..." } else { "" };
        let count = counted(left.len() as u64, "unfinished command");
        lines.push(format!("Revoking cancels nothing, and {name} has {count}: {newest}{more}."));
        lines.push(
            "Find them with `smms command list --unfinished`, and stop one with \
             `smms command cancel ID`."
                .into(),
        );
    }
    lines.push(format!("Unless {name} has another token, any schedules in that name are paused."));
    if token.expire_time.is_none() {
        lines.push("A lone server writes a new admin.token when it next starts. A cluster's is yours to write.".into());
    }
    lines.join("\n")
}

impl Listed for v1::Token {
    const PLURAL: &'static str = "tokens";
    const COLUMNS: &'static [Column] = &[
        Right("ID"),
        Left("Name"),
        Left("Holder"),
        Left("Participant"),
        Left("Role"),
        Left("Access"),
        Left("State"),
        Left("Expires"),
    ];

    fn json(&self) -> Value {
        json!({
            "id": self.id,
            "name": self.name,
            "participant": if_set(&self.participant),
            "role": word::<Role>(self.role),
            "operator": self.participant.is_empty(),
            "system": self.system,
            "read_only": self.read_only,
            "state": word::<CredentialState>(self.state),
            "creator": self.creator,
            "create_time": time_json(self.create_time),
            "expire_time": time_json(self.expire_time),
            "revoke_time": time_json(self.revoke_time),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.id.clone(),
            self.name.clone(),
            holder(self).into(),
            self.participant.clone(),
            role(self),
            access(self).into(),
            word_text::<CredentialState>(self.state),
            expiry(self),
        ]
    }
}
