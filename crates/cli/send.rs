//! `smms send`: turns an instruction and its options into a command.

use smms_model::{
    IdempotencyKey, Instruction, Invalid, LoadReturn, OverrideMinutes, Priority, Span, Suffix,
    SupplyAction, Switch, SwitchAction, Timestamp,
};
use smms_proto::v1::{self, instruction::Kind};
use tonic::{Code, Status};

use crate::{
    amount, command,
    exit::{Exit, Failure, Outcome},
    fields::{or_empty, or_unspecified},
    global::Global,
    han, limit,
    listing::Listed,
    output::{Output, note},
    oversight, settings,
    target::TargetArgs,
    upgrade, wait,
    when::{self, When, WhichDay},
    zone::LocalZone,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Override a controlled load's schedule, or end the override
    Override {
        #[command(flatten)]
        what: OverrideArgs,
        #[command(flatten)]
        options: Options,
    },
    /// Move the supply contactor
    Supply {
        /// open (cut off), close (restore), arm (until the customer presses the button) or
        /// monitor (restore, unless a load is on)
        action: SupplyAction,
        /// With open and a --reason: only your participant, or the MC, may undo it
        #[arg(long)]
        safety: bool,
        #[command(flatten)]
        options: Options,
    },
    /// Fetch days of intervals now, with the registers
    Read {
        /// The first day [default: six days before the last]
        #[arg(long, value_name = "DAY")]
        from: Option<WhichDay>,
        /// The last day [default: yesterday]
        #[arg(long, value_name = "DAY")]
        to: Option<WhichDay>,
        /// One channel, such as E1 [default: every channel]
        #[arg(long)]
        suffix: Option<Suffix>,
        #[command(flatten)]
        options: Options,
    },
    /// Ask for the contactors' states, the voltage and the power
    Check {
        #[command(flatten)]
        options: Options,
    },
    /// Limit what sites may use in an emergency, or end the limit
    Limit(limit::Args),
    /// Change meters' settings, or read them back
    Settings(settings::send::Args),
    /// Set the accumulated energy values to zero. It needs a --reason
    #[command(after_help = "\
This cannot be undone. Keep the old values first, with `smms send read --wait`.

Example:
  smms send reset-registers --meter M0000001 --reason \"Refurbished, order 8841\" --wait")]
    ResetRegisters {
        #[command(flatten)]
        options: Options,
    },
    /// Instruct a home area network: its devices, schedules, messages and prices
    #[command(subcommand)]
    Han(han::SendArgs),
    /// Install a registered image
    Upgrade(upgrade::Args),
}

#[derive(Debug, clap::Args)]
pub(crate) struct OverrideArgs {
    /// on, off, delayed-on, delayed-off, start-cycling or stop-cycling
    #[arg(long, required_unless_present = "end")]
    action: Option<SwitchAction>,
    /// How long it lasts from the due time: 1 to 1440
    #[arg(long, required_unless_present = "end", value_parser = minutes, value_name = "N")]
    minutes: Option<OverrideMinutes>,
    /// End the override. This is how shed load is restored
    #[arg(long, conflicts_with_all = ["action", "minutes"])]
    end: bool,
    /// immediate or random-delay [default: random-delay for more than one site]
    #[arg(long = "return", conflicts_with_all = ["action", "minutes"], value_name = "HOW")]
    load_return: Option<LoadReturn>,
    /// contactor, relay1, relay2 or relay3
    #[arg(long, default_value = "contactor")]
    switch: Switch,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// high, normal or low [default: the instruction's own]
    #[arg(long)]
    pub(crate) priority: Option<Priority>,
    /// When it is due: 18:30, "2026-03-04 18:30" (both AEST) or RFC 3339 [default: now]
    #[arg(long, value_name = "T")]
    at: Option<When>,
    /// How long after that it may still be sent, such as 10m [default: the instruction's own]
    #[arg(long, value_parser = when::duration, value_name = "DURATION")]
    expires_in: Option<Span>,
    /// A repeat with the same key returns the first command
    #[arg(long)]
    key: Option<IdempotencyKey>,
    /// For one life-support site, with a --reason: hold it for a second person, and do not exclude it
    #[arg(long, hide_short_help = true)]
    despite_life_support: bool,
    /// Show its sites, those that are excluded and their load, but send nothing
    #[arg(long)]
    dry_run: bool,
    /// At a terminal, do not ask before switching more than 100 sites
    #[arg(long, short)]
    yes: bool,
    /// Wait until every delivery has ended. Exits 1 unless the command succeeded
    #[arg(long)]
    wait: bool,
    #[command(flatten)]
    target: TargetArgs,
    #[arg(skip)]
    for_safety: bool,
    #[arg(skip)]
    pub(crate) campaign: Option<v1::CampaignOptions>,
}

/// What the times within an instruction are understood by.
pub(crate) struct Times {
    /// By the server's clock.
    pub(crate) now: Timestamp,
    pub(crate) due: Timestamp,
    zone: Option<LocalZone>,
}

impl Times {
    /// The value of `option`, unless the local zone leaves it in doubt.
    pub(crate) fn exact(&self, option: &str, when: When) -> Result<Timestamp, Invalid> {
        when.exact(option, self.now, self.zone.as_ref())
    }
}

pub(crate) fn minutes(text: &str) -> Result<OverrideMinutes, Invalid> {
    OverrideMinutes::new(amount::minutes(text)?)
}

impl OverrideArgs {
    pub(crate) fn instruction(&self) -> v1::Instruction {
        let Some((action, minutes)) = self.action.zip(self.minutes) else {
            // An unspecified return is the server's to choose, by the size of the target.
            let end = v1::EndOverride {
                switch: or_unspecified(Some(self.switch)),
                load_return: or_unspecified(self.load_return),
            };
            return v1::Instruction { kind: Some(Kind::EndOverride(end)) };
        };
        Instruction::StartOverride { switch: self.switch, action, minutes }.into()
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        match self {
            Self::Override { what, options } => {
                options.send(|_| what.instruction(), global, out).await
            }
            Self::Supply { action, safety, options } => {
                let options = Options { for_safety: safety, ..options };
                options.send(|_| Instruction::Supply(action).into(), global, out).await
            }
            Self::Read { from, to, suffix, options } => {
                let read = |now| {
                    let [first, last] = [from, to].map(|day| day.map(|day| day.day(now)));
                    Instruction::Read { first, last, suffix }.into()
                };
                options.send(read, global, out).await
            }
            Self::Check { options } => {
                options.send(|_| Instruction::Check.into(), global, out).await
            }
            Self::Limit(args) => args.run(global, out).await,
            Self::Settings(args) => args.run(global, out).await,
            Self::ResetRegisters { .. } if global.reason.is_none() => {
                Err(Failure::refused("A reset of the registers is audited. Say why with --reason."))
            }
            Self::ResetRegisters { options } => {
                options.send(|_| Instruction::ResetRegisters.into(), global, out).await
            }
            Self::Han(args) => args.run(global, out).await,
            Self::Upgrade(args) => args.run(global, out).await,
        }
    }
}

impl Options {
    /// `instruction` is given the time by the server's clock.
    pub(crate) async fn send(
        self,
        instruction: impl FnOnce(Timestamp) -> v1::Instruction,
        global: &Global,
        out: &mut Output,
    ) -> Outcome {
        self.try_send(|times| Ok(instruction(times.now)), global, out).await
    }

    pub(crate) async fn try_send(
        self,
        instruction: impl FnOnce(&Times) -> Result<v1::Instruction, Failure>,
        global: &Global,
        out: &mut Output,
    ) -> Outcome {
        Ok(self.submit(instruction, global, out).await?.0)
    }

    /// Also gives the command's id.
    pub(crate) async fn submit(
        self,
        instruction: impl FnOnce(&Times) -> Result<v1::Instruction, Failure>,
        global: &Global,
        out: &mut Output,
    ) -> Result<(Exit, String), Failure> {
        let target = self.target.required()?;
        let client = global.connect().await?;
        let (now, zone) = global.time_and_zone(&client).await?;
        let due = self.at.map(|at| at.due(now, zone.as_ref())).transpose()?;
        let times = Times { now, due: due.unwrap_or(now), zone: zone.clone() };
        let mut request = v1::CreateCommandRequest {
            instruction: Some(instruction(&times)?),
            target: Some((&target).into()),
            priority: or_unspecified(self.priority),
            due_time: due.map(Into::into),
            expires_in: self.expires_in.map(Into::into),
            idempotency_key: or_empty(self.key),
            reason: or_empty(global.reason.as_ref()),
            for_safety: self.for_safety,
            despite_life_support: self.despite_life_support,
            validate_only: self.dry_run,
            campaign: self.campaign,
            preview_digest: String::new(),
        };
        if !self.yes {
            crate::preview::confirm(&client, &mut request, zone.as_ref()).await?;
        }
        let answer = client.commands().create_command(request).await;
        let command = answer.map_err(|status| unaccepted(status, self.dry_run))?.into_inner();
        oversight::warn(&command);
        if forces_a_group_on(&command) {
            note(
                "note: `--action on` forces every load on at once. To restore shed load, use \
                 `--end`, which returns each to its schedule.",
            );
        }
        if self.wait && !self.dry_run {
            let id = command.id.clone();
            return Ok((
                wait::until_finished(command, client, zone.as_ref(), global, out).await?,
                id,
            ));
        }
        out.report(&command.json(), command::text(&command, zone.as_ref()));
        if !self.dry_run && !command.finished {
            let how = if command.campaign { "campaign show" } else { "command watch" };
            out.say(format_args!("Follow it with `smms {how} {}`.", command.id));
        }
        Ok((Exit::Success, command.id))
    }
}

/// A call that got no clear answer may still have been accepted (promise 6).
pub(crate) fn unaccepted(status: Status, dry_run: bool) -> Failure {
    let turned_away = dry_run || status.code() == Code::ResourceExhausted;
    match Failure::from(status) {
        failure if turned_away || failure.exit == Exit::Refused => failure,
        failure => failure.advising(
            "The command may have been accepted. Look at `smms command list` before you send it \
             again; with --key, a repeat is safe.",
        ),
    }
}

fn forces_a_group_on(command: &v1::Command) -> bool {
    let on = matches!(
        command::instruction(command),
        Some(Instruction::StartOverride { action: SwitchAction::On, .. })
    );
    on && !command.groups.is_empty()
}
