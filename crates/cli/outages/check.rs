//! `smms outages check`: sends a service check, waits, and lists the sites that are still off.

use std::{collections::BTreeMap, future, time::Duration};

use serde_json::{Value, json};
use smms_model::{
    CommandRequest, Instruction, PointName, Serial, Span, State, view::PageRequest, wire,
};
use smms_proto::v1::{self, AttemptOutcome, DeliveryState, SupplyState};
use smms_rpc::Client;
use tonic::Status;

use super::warn_of_life_support;
use crate::{
    command::count,
    exit::{Exit, Failure, Outcome},
    fields::{time_json, time_text},
    global::Global,
    listing::{Limit, Listed},
    output::Output,
    send::unaccepted,
    site::life_support_mark,
    table::{
        Column::{self, Left, Right},
        counted, number,
    },
    target::TargetArgs,
    wait, when,
};

/// A mesh loses one exchange in twelve, and a weak meter's link one in two. Fewer tries would
/// send crews to sites that are on, and more would keep them waiting.
const TRIES: usize = 5;
/// Room for that many tries to time out.
const SHORTEST_WAIT: Span = Span::minutes(3);
/// Two thirds of what one collection point of a mesh checks.
const METERS_A_MINUTE: u32 = 100;
/// More meters than that allows for are at many points, which work side by side.
const LONGEST_WAIT: Span = Span::minutes(30);
const TURN_POLL: Duration = Duration::from_secs(5);
const PAGE_SIZE: i32 = PageRequest::MAX_SIZE as i32;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
no-answer     It was asked, and did not answer: the site is probably off.
phase-lost    It answered, and a phase has no voltage.
unknown       It was not asked in time, or gave no status.
limited       It has the network's supply, and a capacity limit holds its contactor open.
disconnected  It has the network's supply, and its contactor is deliberately open or armed.

Examples:
  smms outages check --group feeder-1
  smms outages check --point CP-001 --expires-in 3m")]
pub(super) struct Args {
    /// How long to wait for answers [default: until each meter has answered or had five tries]
    #[arg(long, value_parser = when::duration, value_name = "DURATION")]
    expires_in: Option<Span>,
    #[command(flatten)]
    limit: Limit,
    #[command(flatten)]
    target: TargetArgs,
    /// The meters at these collection points
    #[arg(long, num_args = 1.., value_delimiter = ',', help_heading = "Target")]
    point: Vec<PointName>,
}

/// Why a site does not count as on, the most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Off {
    NoAnswer,
    PhaseLost,
    Unknown,
    Limited,
    Disconnected,
}

impl Off {
    fn of(delivery: &v1::Delivery) -> Option<Self> {
        let went_out = |it: &v1::Attempt| {
            matches!(it.outcome(), AttemptOutcome::NoAnswer | AttemptOutcome::UnderWay)
        };
        let phase_lost = delivery.measurements.iter().any(|it| it.decivolts.contains(&0));
        match (delivery.state(), delivery.status.as_ref().map(v1::MeterStatus::supply)) {
            (DeliveryState::Done, None) | (DeliveryState::Rejected, _) => Some(Self::Unknown),
            (DeliveryState::Done, _) if phase_lost => Some(Self::PhaseLost),
            (_, Some(SupplyState::Open | SupplyState::Armed)) => Some(Self::Disconnected),
            (_, Some(SupplyState::CapacityExceeded)) => Some(Self::Limited),
            (DeliveryState::Done, _) => None,
            _ if delivery.attempts.iter().any(went_out) => Some(Self::NoAnswer),
            _ => Some(Self::Unknown),
        }
    }

    fn word(self) -> &'static str {
        match self {
            Self::NoAnswer => "no-answer",
            Self::PhaseLost => "phase-lost",
            Self::Unknown => "unknown",
            Self::Limited => "limited",
            Self::Disconnected => "disconnected",
        }
    }

    fn meaning(self) -> &'static str {
        match self {
            Self::NoAnswer => "did not answer",
            Self::PhaseLost => "with a phase lost",
            Self::Unknown => "unknown",
            Self::Limited => "held off by a capacity limit",
            Self::Disconnected => "deliberately disconnected",
        }
    }
}

#[derive(Clone)]
struct StillOff {
    why: Off,
    nmi: String,
    serial: String,
    point: String,
    last_contact: Option<prost_types::Timestamp>,
    life_support: bool,
    tries: u32,
}

impl Args {
    pub(super) async fn run(mut self, global: &Global, out: &mut Output) -> Outcome {
        let mut client = global.connect().await?;
        for point in &self.point {
            self.target.add_meters(meters_at(&client, point).await?);
        }
        let target = self.target.optional()?.ok_or_else(|| {
            Failure::refused(
                "No meters are named. Give --group, --point, --nmi, --meter or --file.",
            )
        })?;
        let mut request = CommandRequest::new(Instruction::Check, target);
        let dry_run = CommandRequest { dry_run: true, ..request.clone() };
        let meters = create(&client, &dry_run).await?.total;
        let by_size = SHORTEST_WAIT + Span::minutes((meters / METERS_A_MINUTE).into());
        let lifetime = self.expires_in.unwrap_or(by_size.min(LONGEST_WAIT));
        request.lifetime = Some(lifetime);
        request.reason = global.reason.clone().or(Some("Outage check".parse()?));

        let mut command = create(&client, &request).await?;
        let (id, meters) = (command.id.clone(), counted(command.total, "meter"));
        out.say(format_args!("Asking {meters} with command {id}, for up to {lifetime}.\n"));
        let found = async {
            tokio::select! {
                () = all_had_their_turn(client.clone(), &id), if self.expires_in.is_none() => {}
                followed = wait::follow(&mut command, &mut client, global, out) => drop(followed?),
            }
            findings(&client, &id).await
        };
        let (on, off) = found.await.map_err(|failure| failure.after_accepting(&id))?;
        report(&command, on, &off, self.limit, out).await
    }
}

async fn create(client: &Client, request: &CommandRequest) -> Result<v1::Command, Failure> {
    let answer = client.commands().create_command(v1::CreateCommandRequest::from(request)).await;
    Ok(answer.map_err(|status| unaccepted(status, request.dry_run))?.into_inner())
}

/// Returns once every meter has answered or had its tries. If the server goes away it never
/// returns, and the command's expiry ends the wait.
async fn all_had_their_turn(client: Client, id: &str) {
    loop {
        tokio::time::sleep(TURN_POLL).await;
        match any_is_owed_a_try(&client, id).await {
            Ok(true) => {}
            Ok(false) => return,
            Err(_) => future::pending().await,
        }
    }
}

async fn any_is_owed_a_try(client: &Client, id: &str) -> Result<bool, Status> {
    let mut commands = client.commands();
    let command = commands.get_command(v1::GetCommandRequest { id: id.to_owned() }).await?;
    if count(command.get_ref(), State::Queued) > 0 {
        return Ok(true);
    }
    let (command_id, state) = (id.to_owned(), DeliveryState::Sent.into());
    let mut request = v1::ListDeliveriesRequest { command_id, state, ..Default::default() };
    loop {
        let page = commands.list_deliveries(request.clone()).await?.into_inner();
        let owed = page.deliveries.iter().any(|it| unanswered_tries(it) < TRIES);
        request.page_token = page.next_page_token;
        if owed || request.page_token.is_empty() {
            return Ok(owed);
        }
    }
}

fn unanswered_tries(delivery: &v1::Delivery) -> usize {
    delivery.attempts.iter().filter(|it| it.outcome() == AttemptOutcome::NoAnswer).count()
}

async fn meters_at(client: &Client, point: &PointName) -> Result<Vec<Serial>, Failure> {
    let mut request = v1::ListMetersRequest {
        page_size: PAGE_SIZE,
        collection_point: point.to_string(),
        ..Default::default()
    };
    let mut serials = Vec::new();
    loop {
        let page = client.fleet().list_meters(request.clone()).await?.into_inner();
        for meter in &page.meters {
            serials.push(wire::parse("serial", &meter.serial)?);
        }
        request.page_token = page.next_page_token;
        match (request.page_token.is_empty(), serials.is_empty()) {
            (false, _) => {}
            (true, false) => return Ok(serials),
            (true, true) => return Err(Failure::refused(format!("No meter is at {point}."))),
        }
    }
}

/// How many are on, and the others with life support first. Meters out of service are neither.
async fn findings(client: &Client, id: &str) -> Result<(u32, Vec<StillOff>), Failure> {
    let (command_id, page_size) = (id.to_owned(), PAGE_SIZE);
    let mut request = v1::ListDeliveriesRequest { command_id, page_size, ..Default::default() };
    let (mut on, mut off) = (0, Vec::new());
    loop {
        let page = client.commands().list_deliveries(request.clone()).await?.into_inner();
        for delivery in page.deliveries {
            match Off::of(&delivery) {
                _ if delivery.state() == DeliveryState::Excluded => {}
                Some(why) => off.push(StillOff::look_up(client, delivery, why).await?),
                None => on += 1,
            }
        }
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            off.sort_by_key(|it| (!it.life_support, it.why));
            return Ok((on, off));
        }
    }
}

async fn report(
    command: &v1::Command,
    on: u32,
    off: &[StillOff],
    limit: Limit,
    out: &mut Output,
) -> Outcome {
    let mut counts = BTreeMap::<Off, u32>::new();
    off.iter().for_each(|it| *counts.entry(it.why).or_default() += 1);
    let by_word = Value::from_iter(counts.iter().map(|(why, count)| (why.word(), *count)));
    let head = json!({ "id": command.id, "total": command.total, "on": on, "off": by_word });
    let listing = limit.listing().with_head(head).when_empty("No site is still off.");
    if listing.print_any(out, async |_, _| Ok((off.to_vec(), String::new()))).await? {
        out.say("");
    }
    let parts = counts.iter().map(|(why, count)| format!(", {} {}", number(*count), why.meaning()));
    out.say(format_args!("{} on{}.", counted(on, "meter"), String::from_iter(parts)));
    if counts.contains_key(&Off::Unknown) {
        out.say(
            "An unknown meter was not asked in time, or gave no status. See that `smms fleet \
             points` shows a collector, or give a longer --expires-in.",
        );
    }
    warn_of_life_support(off.iter().filter(|it| it.life_support).count() as u64, out);
    Ok(Exit::success_if(off.is_empty()))
}

impl StillOff {
    async fn look_up(client: &Client, delivery: v1::Delivery, why: Off) -> Result<Self, Failure> {
        let v1::Delivery { nmi, serial, attempt_count: tries, .. } = delivery;
        let request = v1::GetSiteRequest { nmi: nmi.clone() };
        let v1::Site { life_support, meters, .. } =
            client.fleet().get_site(request).await?.into_inner();
        let meter = meters.into_iter().find(|meter| meter.serial == serial).unwrap_or_default();
        let (point, last_contact) = (meter.collection_point, meter.last_contact_time);
        Ok(Self { why, nmi, serial, point, last_contact, life_support, tries })
    }
}

impl Listed for StillOff {
    const PLURAL: &'static str = "meters";
    const COLUMNS: &'static [Column] = &[
        Left("NMI"),
        Left("Meter"),
        Left("Point"),
        Left("Found"),
        Right("Tries"),
        Left("Last heard"),
        Left(""),
    ];

    fn json(&self) -> Value {
        json!({
            "nmi": self.nmi,
            "serial": self.serial,
            "collection_point": self.point,
            "found": self.why.word(),
            "attempt_count": self.tries,
            "last_contact_time": time_json(self.last_contact),
            "life_support": self.life_support,
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.nmi.clone(),
            self.serial.clone(),
            self.point.clone(),
            self.why.word().to_owned(),
            number(self.tries),
            self.last_contact.map_or("never".into(), |time| time_text(Some(time))),
            life_support_mark(self.life_support),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_says_whether_the_customer_has_power() {
        let answered = |supply: SupplyState, decivolts: &[u32]| {
            Off::of(&v1::Delivery {
                state: DeliveryState::Done.into(),
                status: Some(v1::MeterStatus { supply: supply.into(), ..Default::default() }),
                measurements: Some(v1::Measurements {
                    decivolts: decivolts.into(),
                    ..Default::default()
                }),
                ..Default::default()
            })
        };
        for on in [SupplyState::Closed, SupplyState::Monitoring, SupplyState::Unspecified] {
            assert_eq!(answered(on, &[2300]), None);
        }
        assert_eq!(answered(SupplyState::Armed, &[2300]), Some(Off::Disconnected));
        assert_eq!(answered(SupplyState::CapacityExceeded, &[2300]), Some(Off::Limited));
        assert_eq!(answered(SupplyState::Closed, &[2300, 0, 2310]), Some(Off::PhaseLost));
    }

    #[test]
    fn only_a_meter_that_was_asked_can_fail_to_answer() {
        let expired = |outcome: AttemptOutcome| {
            let attempts = vec![v1::Attempt { outcome: outcome.into(), ..Default::default() }];
            let state = DeliveryState::Expired.into();
            Off::of(&v1::Delivery { state, attempts, ..Default::default() })
        };
        assert_eq!(expired(AttemptOutcome::NoAnswer), Some(Off::NoAnswer));
        assert_eq!(expired(AttemptOutcome::NotSent), Some(Off::Unknown));
    }
}
