//! Rotations. All of one's turns are accepted at once as overrides, which the meters end by
//! themselves. So no crash or lost link can keep a group off for longer than its turn.

use std::sync::Arc;

use smms_model::{
    Caller, Command, CommandId, CommandRequest, GroupName, Instruction, MeterId, MeterSet,
    OverrideMinutes, PreviewDigest, Reason, Record, Rotation, RotationState, RotationStop,
    RotationTerms, Span, SwitchAction, Target, Timestamp, Turn,
};

use crate::{
    Error, Headend, Queries,
    access::require_writer,
    draft::MAX_OVERRIDE_GROUPS,
    error::{Result, invalid},
    group_load::Gauge,
    preview::check_previewed,
};

/// Of each participant. The oldest that has ended makes room.
const MAX_KEPT: usize = 100;

/// What planning needs of the head-end.
pub enum RotationBasis {
    /// The key was used before, for this rotation.
    Repeat(Arc<Rotation>),
    /// A dry run of shedding each group.
    New(Vec<Command>),
}

pub struct RotationPlan {
    turns: Vec<Turn>,
    upper_bound: bool,
}

fn shed(
    terms: &RotationTerms,
    groups: &[GroupName],
    (due, minutes): (Option<Timestamp>, OverrideMinutes),
) -> CommandRequest {
    let instruction =
        Instruction::StartOverride { switch: terms.switch, action: SwitchAction::Off, minutes };
    let target = Target { groups: groups.into(), ..Target::default() };
    CommandRequest { due, dry_run: true, ..CommandRequest::new(instruction, target) }
}

/// The caller's own reason is cut to fit after the rotation's.
fn reason(own: &str, terms: &RotationTerms) -> Option<Reason> {
    let text = format!("{own} {}", terms.reason.as_ref().map_or("", Reason::as_str));
    (0..=text.len()).rev().find_map(|end| text.get(..end)?.trim_end().parse().ok())
}

fn is_own(caller: &Caller, rotation: &Rotation) -> bool {
    caller.scope.is_fleet() || caller.scope == rotation.owner.scope
}

impl Headend {
    pub fn begin_rotation(
        &mut self,
        caller: &Caller,
        terms: &RotationTerms,
    ) -> Result<RotationBasis> {
        terms.check()?;
        let same_key = |it: &&Arc<Rotation>| {
            terms.key.is_some()
                && it.terms.key == terms.key
                && it.owner.key_space() == caller.key_space()
        };
        match self.rotations.values().find(same_key) {
            Some(first) if first.terms == *terms => {
                return Ok(RotationBasis::Repeat(Arc::clone(first)));
            }
            Some(first) => {
                let cause = format!(
                    "That key was used for rotation {}, which asked for something else.",
                    first.id
                );
                return Err(Error::AlreadyExists(cause));
            }
            None => {}
        }
        let (mut drafts, mut taken) = (Vec::<Command>::new(), MeterSet::new());
        for group in terms.groups.chunks(1) {
            let draft =
                self.prepare(caller, &shed(terms, group, (terms.start, terms.longest_off)), false)?;
            if let Some(meter) = (draft.included() & &taken).min() {
                let other = drafts.iter().position(|it| it.targets.contains(meter)).unwrap_or(0);
                let serial = self.registry.read().meter(MeterId(meter)).serial;
                let (other, group) = (&terms.groups[other], &group[0]);
                return invalid(
                    "groups",
                    format!(
                        "Meter {serial} is in both {other} and {group}, so it could be off for too long."
                    ),
                );
            }
            taken |= draft.included();
            drafts.push(draft);
        }
        self.check_no_other_rotation(terms, drafts.first().map_or(self.now, |it| it.due), &taken)?;
        Ok(RotationBasis::New(drafts))
    }

    /// Two rotations could take turns at keeping one meter off. So no turn of another may come
    /// within a turn's length of this one.
    fn check_no_other_rotation(
        &self,
        terms: &RotationTerms,
        start: Timestamp,
        meters: &MeterSet,
    ) -> Result<()> {
        let rest = terms.longest_off.span();
        let (from, until) = (start - rest, start + terms.length.span() + rest);
        let others = self
            .rotations
            .values()
            .filter(|it| it.stop.is_none() && it.terms.switch == terms.switch);
        for other in others {
            for turn in other.turns.iter().rev() {
                let times = other.times(turn);
                for id in turn.commands.iter().filter(|_| times.start < until && from < times.end) {
                    if self.any_command(*id)?.is_some_and(|it| !it.included().is_disjoint(meters)) {
                        return Err(Error::NotNow(format!(
                            "Another rotation sheds some of these meters from {} to {}, so they \
                             could be off for too long. Stop that one, or leave {rest} between \
                             the two.",
                            times.start, times.end
                        )));
                    }
                }
            }
        }
        Ok(())
    }

    /// `previewed` is the digest of a dry run, whose meters it must still be for.
    pub fn create_rotation(
        &mut self,
        caller: &Caller,
        terms: RotationTerms,
        RotationPlan { turns, upper_bound }: RotationPlan,
        previewed: Option<PreviewDigest>,
        dry_run: bool,
    ) -> Result<Arc<Rotation>> {
        // Groups can have changed, and a repeat can have come, while it was planned.
        let start = match self.begin_rotation(caller, &terms)? {
            RotationBasis::Repeat(first) => return Ok(first),
            RotationBasis::New(drafts) => {
                check_previewed(previewed, &drafts)?;
                drafts.first().map_or(self.now, |it| it.due)
            }
        };
        let mut rotation = Rotation {
            id: CommandId(0),
            owner: caller.clone(),
            terms,
            start,
            turns,
            upper_bound,
            stop: None,
        };
        let mut requests = Vec::new();
        for (index, turn) in rotation.turns.iter().enumerate() {
            for groups in turn.groups.chunks(MAX_OVERRIDE_GROUPS) {
                let request =
                    shed(&rotation.terms, groups, (Some(start + turn.after), turn.minutes));
                let draft = self.prepare(caller, &request, false)?;
                self.check_room(&draft)?;
                requests.push((index, request));
            }
        }
        if dry_run {
            return Ok(Arc::new(rotation));
        }
        self.make_room_for_rotation(caller)?;
        rotation.id = CommandId(self.next_sequence().0);
        for (index, request) in requests {
            let own = format!(
                "Rotation {}, turn {} of {}.",
                rotation.id,
                index + 1,
                rotation.turns.len()
            );
            let request =
                CommandRequest { dry_run: false, reason: reason(&own, &rotation.terms), ..request };
            let command = Arc::new(self.prepare(caller, &request, false)?);
            self.enact(&command)?;
            rotation.turns[index].commands.push(command.id);
        }
        let rotation = Arc::new(rotation);
        self.put_record(Record::Rotation(Arc::clone(&rotation)));
        Ok(rotation)
    }

    fn make_room_for_rotation(&mut self, caller: &Caller) -> Result<()> {
        let own =
            || self.rotations.values().filter(|it| it.owner.participant() == caller.participant());
        if own().count() >= MAX_KEPT {
            let ended = own().find(|it| it.state(self.now) >= RotationState::Finished).cloned();
            let full = || {
                Error::Overloaded(format!(
                    "{MAX_KEPT} rotations have not ended, which is the limit."
                ))
            };
            self.delete_record(Record::Rotation(ended.ok_or_else(full)?));
        }
        Ok(())
    }

    pub fn rotation(&self, caller: &Caller, id: CommandId) -> Result<Arc<Rotation>> {
        let own = self.rotations.get(&id).filter(|it| is_own(caller, it));
        own.cloned().ok_or_else(|| Error::NotFound(format!("There is no rotation {id}.")))
    }

    /// Newest first: the latest few, and all that have not ended.
    pub fn rotations(&self, caller: &Caller) -> Vec<Arc<Rotation>> {
        let own = self.rotations.values().rev().filter(|it| is_own(caller, it)).enumerate();
        let listed = own.filter(|(place, it)| {
            *place < MAX_KEPT || it.state(self.now) < RotationState::Finished
        });
        listed.map(|it| Arc::clone(it.1)).collect()
    }

    /// Stopping one that has ended changes nothing.
    pub fn stop_rotation(&mut self, caller: &Caller, id: CommandId) -> Result<Arc<Rotation>> {
        let rotation = self.rotation(caller, id)?;
        require_writer(caller)?;
        if rotation.state(self.now) >= RotationState::Finished {
            return Ok(rotation);
        }
        let now = self.now;
        let mut stop = RotationStop { time: now, restores: Vec::new(), refusal: None };
        for turn in rotation.turns.iter().filter(|it| now < rotation.times(it).end) {
            for &command in &turn.commands {
                self.cancel(caller, command)?;
                if rotation.times(turn).contains(&now) {
                    let reason = format!("Rotation {id} was stopped.").parse().ok();
                    match self.end_command(caller, command, reason) {
                        Ok(end) => stop.restores.push(end.command.id),
                        Err(cause) => _ = stop.refusal.get_or_insert(cause.to_string()),
                    }
                }
            }
        }
        let stopped = Arc::new(Rotation { stop: Some(stop), ..Rotation::clone(&rotation) });
        self.put_record(Record::Rotation(Arc::clone(&stopped)));
        Ok(stopped)
    }
}

impl Queries {
    /// `drafts` are what [`Headend::begin_rotation`] gave this caller.
    pub fn plan_rotation(
        &self,
        caller: &Caller,
        terms: &RotationTerms,
        drafts: &[Command],
    ) -> Result<RotationPlan> {
        const HALF_HOUR: Span = Span::minutes(30);
        let (mut usual, mut upper_bound) = (Vec::new(), false);
        for (draft, group) in drafts.iter().zip(&terms.groups) {
            let (meters, today) = (draft.included(), draft.accepted.day());
            let gauge = Gauge::new(&self.registry.read(), &draft.instruction, &meters, today);
            let days = [draft.due.day(), (draft.due + terms.length.span() - Span::millis(1)).day()];
            let first = self.usual_load(caller, &gauge, days[0], today)?;
            let second = if days[0] == days[1] {
                first
            } else {
                self.usual_load(caller, &gauge, days[1], today)?
            };
            if meters.is_empty() {
                return invalid(
                    "groups",
                    format!("No meter in {group} can be shed by that switch."),
                );
            } else if first.iter().all(Option::is_none) {
                return invalid(
                    "groups",
                    format!("{group} has no recent reads, so its load is not known."),
                );
            }
            upper_bound |= gauge.is_upper_bound();
            usual.push([first, second].concat());
        }
        let since_midnight = drafts.first().map_or(Span::ZERO, |it| it.due - it.due.day().start());
        let turns = terms.plan(|group, after, length| {
            let half_hour = |time: Span| (time.as_millis() / HALF_HOUR.as_millis()) as usize;
            let from = since_midnight + after;
            let known = usual[group][half_hour(from)..=half_hour(from + length + Span::millis(-1))]
                .iter()
                .flatten();
            known.clone().sum::<u64>().checked_div(known.count() as u64).unwrap_or(0)
        })?;
        if turns.iter().all(|turn| turn.groups.is_empty()) {
            return Err(Error::NotNow(
                "By their recent reads, none of these groups has any load to shed then.".into(),
            ));
        }
        Ok(RotationPlan { turns, upper_bound })
    }
}
