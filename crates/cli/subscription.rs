//! `smms subscription`: delivery of each recipient's days as files.

use std::time::Duration;

use prost_types::FieldMask;
use serde_json::{Value, json};
use smms_model::{Invalid, Name, Nmi, Participant, Role, Span};
use smms_proto::v1;
use smms_rpc::Client;

use crate::{
    amount::scaled,
    exit::{Exit, Failure, Outcome},
    fields::{days_text, if_set, or_empty, or_unspecified, time_json, time_text, word, word_text},
    global::{Global, server_now},
    listing::{Excerpt, Limit, Listed},
    output::Output,
    oversight::{caller, caller_json},
    reads::Days,
    table::{
        Column::{self, Left, Right},
        facts, number,
    },
    when::{self, WhichDay},
};

pub(crate) const EXAMPLES: &str = "\
A SUBSCRIPTION is an id, or the name of one of your own.

Examples:
  smms subscription create retail1 --recipient RETAIL1 --role frmp --from 2026-03-01
  smms subscription show retail1
  smms subscription run retail1 --day yesterday --wait";

const POLL: Duration = Duration::from_millis(200);

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Deliver a recipient's new and revised days to the outbox
    Create {
        name: Name,
        /// The participant that gets the files
        #[arg(long, value_name = "ID")]
        recipient: Participant,
        /// It gets the sites and dates at which it holds this role, such as frmp or lnsp
        #[arg(long)]
        role: Role,
        /// Also deliver what is stored already, from this day on, and nothing before it
        #[arg(long, value_name = "DAY")]
        from: Option<WhichDay>,
        /// For the operator: the sender in files' names and headers [default: SMMS]
        #[arg(long, value_name = "ID")]
        sender: Option<Participant>,
        #[command(flatten)]
        terms: Terms,
    },
    /// List them
    List(Limit),
    /// Show one, and the files that it has delivered
    Show {
        subscription: String,
        #[command(flatten)]
        excerpt: Excerpt,
    },
    /// Change one. What is not given stays as it is
    Update {
        subscription: String,
        /// A new name
        #[arg(long)]
        name: Option<Name>,
        #[command(flatten)]
        terms: Terms,
    },
    /// Deliver nothing until it is resumed
    Pause { subscription: String },
    /// Go on, starting with what came during the pause
    Resume { subscription: String },
    /// Remove one. Its files stay
    Delete { subscription: String },
    /// Deliver what waits now, and with --file or days, deliver those again
    #[command(alias = "repeat")]
    Run(RunArgs),
}

#[derive(Debug, clap::Args)]
pub(crate) struct Terms {
    /// The most in one file before it is zipped: 64KB to 256MB [default: 10MB]
    #[arg(long, value_parser = size, value_name = "SIZE")]
    max_file_size: Option<u32>,
    /// The least time between two deliveries [default: 15m]
    #[arg(long, value_parser = when::duration, value_name = "DURATION")]
    every: Option<Span>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct RunArgs {
    subscription: String,
    /// The days of this delivered file, by its id
    #[arg(long, value_name = "ID", conflicts_with_all = ["day", "from", "to", "nmi"])]
    file: Option<u64>,
    #[command(flatten)]
    days: Days,
    /// With days: only these NMIs
    #[arg(long, num_args = 1.., value_delimiter = ',')]
    nmi: Vec<Nmi>,
    /// Wait until it is delivered. Exits 1 if it cannot be
    #[arg(long)]
    wait: bool,
}

fn size(text: &str) -> Result<u32, Invalid> {
    let text = text.trim().to_ascii_uppercase();
    let units = [("KB", 1000), ("MB", 1_000_000)];
    let thousandths = units
        .into_iter()
        .find_map(|(name, unit)| scaled(text.strip_suffix(name)?.trim(), 3)?.checked_mul(unit));
    let bytes = thousandths.and_then(|it| u32::try_from(it / 1000).ok()).filter(|it| *it > 0);
    bytes.ok_or_else(|| Invalid::new("Give a size from 64KB to 256MB, such as 1MB."))
}

impl Terms {
    fn wire(&self) -> v1::Subscription {
        v1::Subscription {
            max_file_bytes: self.max_file_size.unwrap_or(0),
            every: self.every.map(Into::into),
            ..Default::default()
        }
    }
}

async fn update(
    client: &Client,
    changes: v1::Subscription,
    fields: &[Option<&str>],
) -> Result<v1::Subscription, Failure> {
    let paths = Vec::from_iter(fields.iter().flatten().map(ToString::to_string));
    if paths.is_empty() {
        return Err(Failure::refused("Nothing to change is given. See --help."));
    }
    let request = v1::UpdateSubscriptionRequest {
        subscription: Some(changes),
        update_mask: Some(FieldMask { paths }),
    };
    Ok(client.subscriptions().update_subscription(request).await?.into_inner())
}

async fn get(client: &Client, id: String) -> Result<v1::Subscription, Failure> {
    Ok(client
        .subscriptions()
        .get_subscription(v1::GetSubscriptionRequest { id })
        .await?
        .into_inner())
}

impl RunArgs {
    async fn run(self, client: &Client, out: &mut Output) -> Outcome {
        let days = self.days.optional(server_now(client).await?)?;
        if days.is_none() && !self.nmi.is_empty() {
            return Err(Failure::refused("--nmi needs days. Give --day, or --from and --to."));
        }
        let request = v1::RunSubscriptionRequest {
            id: self.subscription,
            file_id: or_empty(self.file),
            first_day: or_empty(days.map(|it| it.first())),
            last_day: or_empty(days.map(|it| it.last())),
            nmis: self.nmi.iter().map(ToString::to_string).collect(),
        };
        let mut found = client.subscriptions().run_subscription(request).await?.into_inner();
        while self.wait && found.waiting && !found.paused && found.problem.is_empty() {
            tokio::time::sleep(POLL).await;
            let before = found.last_delivery_time;
            found = get(client, found.id).await?;
            // Days that came during that delivery would otherwise wait for their usual time.
            if found.waiting && found.last_delivery_time != before {
                let request = v1::RunSubscriptionRequest { id: found.id, ..Default::default() };
                found = client.subscriptions().run_subscription(request).await?.into_inner();
            }
        }
        out.report(&found.json(), text(&found));
        Ok(Exit::success_if(!(self.wait && found.waiting)))
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let client = global.connect().await?;
        let mut subscriptions = client.subscriptions();
        let pause = async |id, paused| {
            update(
                &client,
                v1::Subscription { id, paused, ..Default::default() },
                &[Some("paused")],
            )
            .await
        };
        let changed = match self {
            Self::Create { name, recipient, role, from, sender, terms } => {
                let now = server_now(&client).await?;
                let subscription = Some(v1::Subscription {
                    name: name.to_string(),
                    recipient: recipient.to_string(),
                    role: or_unspecified(Some(role)),
                    sender: or_empty(sender),
                    first_day: or_empty(from.map(|it| it.day(now))),
                    ..terms.wire()
                });
                subscriptions
                    .create_subscription(v1::CreateSubscriptionRequest { subscription })
                    .await?
                    .into_inner()
            }
            Self::List(limit) => {
                let pages = async |page_size, page_token| {
                    let request = v1::ListSubscriptionsRequest { page_size, page_token };
                    let page = subscriptions.list_subscriptions(request).await?.into_inner();
                    Ok((page.subscriptions, page.next_page_token))
                };
                return limit.listing().print(out, pages).await;
            }
            Self::Show { subscription, excerpt } => {
                let found = get(&client, subscription).await?;
                out.say(format_args!("{}\n", text(&found)));
                let pages = async |page_size, page_token| {
                    let request = v1::ListDeliveredFilesRequest {
                        id: found.id.clone(),
                        page_size,
                        page_token,
                    };
                    let page = subscriptions.list_delivered_files(request).await?.into_inner();
                    Ok((page.files, page.next_page_token))
                };
                let listing =
                    excerpt.listing(found.json(), &format!("subscription show {}", found.id));
                return listing.when_empty("It has delivered no file yet.").print(out, pages).await;
            }
            Self::Update { subscription: id, name, terms } => {
                let fields = [
                    name.as_ref().map(|_| "name"),
                    terms.max_file_size.map(|_| "max_file_bytes"),
                    terms.every.map(|_| "every"),
                ];
                update(
                    &client,
                    v1::Subscription { id, name: or_empty(name), ..terms.wire() },
                    &fields,
                )
                .await?
            }
            Self::Pause { subscription } => pause(subscription, true).await?,
            Self::Resume { subscription } => pause(subscription, false).await?,
            Self::Delete { subscription: id } => {
                let gone = subscriptions
                    .delete_subscription(v1::DeleteSubscriptionRequest { id })
                    .await?
                    .into_inner();
                out.report(
                    &gone.json(),
                    format_args!(
                        "Deleted subscription {} ({}). Its files stay.",
                        gone.id, gone.name
                    ),
                );
                return Ok(Exit::Success);
            }
            Self::Run(args) => return args.run(&client, out).await,
        };
        out.report(&changed.json(), text(&changed));
        Ok(Exit::Success)
    }
}

fn state(it: &v1::Subscription) -> &'static str {
    match (it.paused, it.problem.is_empty(), it.waiting) {
        (true, ..) => "paused",
        (_, false, _) => "failing",
        (.., true) => "waiting",
        _ => "up to date",
    }
}

fn recipient(it: &v1::Subscription) -> String {
    format!("{} ({})", it.recipient, word_text::<Role>(it.role))
}

fn text(it: &v1::Subscription) -> String {
    let facts = facts(&[
        ("Sender", it.sender.clone()),
        ("First day", it.first_day.clone()),
        ("Largest file", format!("{} KB before it is zipped", number(it.max_file_bytes / 1000))),
        ("At most every", or_empty(it.every.map(Span::from))),
        ("Owner", caller(it.owner.as_ref())),
        ("Last delivery", time_text(it.last_delivery_time)),
        ("State", state(it).to_owned()),
        ("Problem", it.problem.clone()),
        ("Warning", it.warning.clone()),
    ]);
    format!("Subscription {} ({}) delivers to {}.\n{facts}", it.id, it.name, recipient(it))
}

impl Listed for v1::Subscription {
    const PLURAL: &'static str = "subscriptions";
    const COLUMNS: &'static [Column] = &[
        Right("ID"),
        Left("Name"),
        Left("Recipient"),
        Left("Owner"),
        Left("Last delivery"),
        Left("State"),
    ];

    fn json(&self) -> Value {
        json!({
            "id": self.id,
            "name": self.name,
            "recipient": self.recipient,
            "role": word::<Role>(self.role),
            "sender": self.sender,
            "first_day": if_set(&self.first_day),
            "max_file_bytes": self.max_file_bytes,
            "every_s": self.every.map(|it| it.seconds),
            "paused": self.paused,
            "owner": caller_json(self.owner.as_ref()),
            "last_delivery_time": time_json(self.last_delivery_time),
            "waiting": self.waiting,
            "problem": if_set(&self.problem),
            "warning": if_set(&self.warning),
        })
    }

    fn row(&self) -> Vec<String> {
        let (owner, last) = (caller(self.owner.as_ref()), time_text(self.last_delivery_time));
        vec![
            self.id.clone(),
            self.name.clone(),
            recipient(self),
            owner,
            last,
            state(self).to_owned(),
        ]
    }

    fn details(&self) -> Vec<String> {
        if_set(&self.problem).map(str::to_owned).into_iter().collect()
    }
}

impl Listed for v1::DeliveredFile {
    const PLURAL: &'static str = "files";
    const COLUMNS: &'static [Column] =
        &[Right("File"), Left("Written"), Left("Days"), Right("NMI-days"), Left("In the outbox")];

    fn json(&self) -> Value {
        json!({
            "id": self.id,
            "path": self.path,
            "create_time": time_json(self.create_time),
            "first_day": self.first_day,
            "last_day": self.last_day,
            "day_count": self.day_count,
            "size_bytes": self.size_bytes,
        })
    }

    fn row(&self) -> Vec<String> {
        let days = days_text(&self.first_day, &self.last_day);
        vec![
            self.id.clone(),
            time_text(self.create_time),
            days,
            number(self.day_count),
            self.path.clone(),
        ]
    }
}
