//! Shedding groups in turn, toward a target.

use serde::{Deserialize, Serialize};

use crate::{
    Caller, CommandId, GroupName, IdempotencyKey, Invalid, OverrideMinutes, Reason, Span, Switch,
    Timestamp, words::words,
};

/// Each group's load is read from the store while the caller waits.
const MAX_GROUPS: usize = 100;
/// A day of quarter hours. Each is a command or more.
const MAX_TURNS: u32 = 96;

/// What a caller asks for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RotationTerms {
    pub groups: Vec<GroupName>,
    pub switch: Switch,
    pub target_watts: u64,
    pub length: OverrideMinutes,
    pub longest_off: OverrideMinutes,
    pub rest_minutes: u32,
    pub start: Option<Timestamp>,
    pub key: Option<IdempotencyKey>,
    pub reason: Option<Reason>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Turn {
    /// From the rotation's start.
    pub after: Span,
    pub minutes: OverrideMinutes,
    pub groups: Vec<GroupName>,
    pub watts: u64,
    /// One override names only a few groups. None for a dry run.
    pub commands: Vec<CommandId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rotation {
    /// That of its first command, or 0 for a dry run.
    pub id: CommandId,
    pub owner: Caller,
    pub terms: RotationTerms,
    pub start: Timestamp,
    pub turns: Vec<Turn>,
    pub upper_bound: bool,
    pub stop: Option<RotationStop>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RotationStop {
    pub time: Timestamp,
    /// The commands that restored the groups that were off.
    pub restores: Vec<CommandId>,
    /// Why the first that was refused was.
    pub refusal: Option<String>,
}

words! {
    RotationState, "a rotation's state" {
        Planned = "planned",
        Running = "running",
        Finished = "finished",
        Stopped = "stopped",
    }
}

impl Rotation {
    pub fn state(&self, now: Timestamp) -> RotationState {
        match self.stop {
            Some(_) => RotationState::Stopped,
            None if self.id.0 == 0 || now < self.start => RotationState::Planned,
            None if now < self.start + self.terms.length.span() => RotationState::Running,
            None => RotationState::Finished,
        }
    }

    /// When the turn starts and ends.
    pub fn times(&self, turn: &Turn) -> std::ops::Range<Timestamp> {
        self.start + turn.after..self.start + turn.after + turn.minutes.span()
    }
}

impl RotationTerms {
    pub fn check(&self) -> Result<(), Invalid> {
        let refuse = |field, cause: String| Err(Invalid::new(cause).within(field));
        if !(2..=MAX_GROUPS).contains(&self.groups.len()) {
            return refuse("groups", format!("A rotation takes 2 to {MAX_GROUPS} groups."));
        }
        if self.target_watts == 0 {
            return refuse("target_watts", "Say how much load to shed.".into());
        }
        if self.turn_count() > MAX_TURNS {
            let cause =
                format!("That makes {} turns, and the most is {MAX_TURNS}.", self.turn_count());
            return refuse("longest_off_minutes", cause);
        }
        Ok(())
    }

    fn turn_count(&self) -> u32 {
        self.length.get().div_ceil(self.longest_off.get())
    }

    /// Each turn takes the groups that have rested longest, until it reaches the target. It aims at
    /// no more than its share of all the load, so that the next turn has groups left.
    ///
    /// `watts` gives a group's load, by its place, from a time after the start and for a length.
    pub fn plan(&self, watts: impl Fn(usize, Span, Span) -> u64) -> Result<Vec<Turn>, Invalid> {
        let (longest, count) = (self.longest_off.get(), self.turn_count());
        let cycle = 1 + self.rest_minutes.div_ceil(longest).clamp(1, MAX_TURNS);
        let mut last_off: Vec<Option<u32>> = vec![None; self.groups.len()];
        let turn = |number: u32| {
            let after = Span::minutes((number * longest).into());
            let minutes = OverrideMinutes::new(longest.min(self.length.get() - number * longest))?;
            let loads =
                Vec::from_iter((0..self.groups.len()).map(|it| watts(it, after, minutes.span())));
            let all = loads.iter().copied().fold(0, u64::saturating_add);
            let aim = self.target_watts.min(all.div_ceil(cycle.min(count).into()));
            let has_rested = |group: &usize| last_off[*group].is_none_or(|it| number - it >= cycle);
            let mut rested =
                Vec::from_iter((0..loads.len()).filter(|it| loads[*it] > 0).filter(has_rested));
            rested.sort_by_key(|group| last_off[*group]);
            // The last of the rested groups are kept for the turns that would have none.
            let never_off = rested.iter().filter(|it| last_off[**it].is_none()).count();
            let bare_turns = cycle.min(count).saturating_sub(number + 1) as usize;
            rested.truncate((rested.len() - bare_turns.min(never_off)).max(1));
            let mut turn =
                Turn { after, minutes, groups: Vec::new(), watts: 0, commands: Vec::new() };
            for group in rested {
                if turn.watts < aim {
                    turn.groups.push(self.groups[group].clone());
                    turn.watts = turn.watts.saturating_add(loads[group]);
                    last_off[group] = Some(number);
                }
            }
            Ok(turn)
        };
        (0..count).map(turn).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each turn as its groups and minutes, for groups `a`, `b`... with these loads.
    fn plan(loads: &[u64], target_watts: u64, [length, longest, rest]: [u32; 3]) -> Vec<String> {
        let terms = RotationTerms {
            groups: (b'a'..)
                .take(loads.len())
                .map(|it| char::from(it).to_string().parse().unwrap())
                .collect(),
            switch: Switch::Contactor,
            target_watts,
            length: OverrideMinutes::new(length).unwrap(),
            longest_off: OverrideMinutes::new(longest).unwrap(),
            rest_minutes: rest,
            start: None,
            key: None,
            reason: None,
        };
        let names = |turn: &Turn| String::from_iter(turn.groups.iter().map(GroupName::as_str));
        let turns = terms.plan(|group, _, _| loads[group]).unwrap();
        turns.iter().map(|turn| format!("{} {}", names(turn), turn.minutes.get())).collect()
    }

    #[test]
    fn turns_go_round_the_groups_and_the_last_is_cut_to_the_length() {
        assert_eq!(plan(&[5, 5, 5, 5, 5], 8, [100, 30, 0]), ["ab 30", "cd 30", "ea 30", "bc 10"]);
    }

    #[test]
    fn a_target_beyond_reach_is_spread_evenly_and_no_group_loses_its_rest() {
        assert_eq!(plan(&[5, 5, 5, 5], 99, [90, 30, 0]), ["ab 30", "cd 30", "ab 30"]);
        assert_eq!(plan(&[5, 6], 99, [90, 30, 0]), ["a 30", "b 30", "a 30"]);
        assert_eq!(plan(&[5, 5], 5, [120, 30, 31]), ["a 30", "b 30", " 30", "a 30"]);
        assert_eq!(plan(&[5, 5], 99, [30, 30, 0]), ["ab 30"]);
    }

    #[test]
    fn a_group_with_no_load_is_left_on() {
        assert_eq!(plan(&[0, 5, 5], 5, [60, 30, 0]), ["b 30", "c 30"]);
    }
}
