//! What each meter's settings should be, beside what it has confirmed (7.13).

use std::{borrow::Cow, sync::Arc};

use rustc_hash::FxHashMap;
use smms_model::{
    Actuator, CommandId, End, EventKind, Instruction, MeterId, MeterSet, Profile, ProfileId,
    Programme, Setting, Settings, SettingsChange, Spec, Timestamp, Versions, link::Inventory,
};

use crate::{Before, Context, Engine};

/// The events from which the head-end learns whether an instruction arrived.
const EVIDENCE: [EventKind; 8] = [
    EventKind::SupplyChanged,
    EventKind::OverrideStarted,
    EventKind::OverrideEnded,
    EventKind::EmergencyLimitStarted,
    EventKind::EmergencyLimitEnded,
    EventKind::RegistersReset,
    EventKind::HanOverrideStarted,
    EventKind::HanOverrideEnded,
];

pub(crate) fn in_force(programme: &Programme, time: Timestamp) -> Cow<'_, Settings> {
    match programme.next_change() {
        Some(next) if next <= time => Cow::Owned(programme.at(time)),
        _ => Cow::Borrowed(&programme.current),
    }
}

impl Engine {
    pub fn load_profile(&mut self, id: ProfileId, profile: Arc<Profile>) {
        self.profiles.load(id, profile);
    }

    pub fn profile(&self, meter: MeterId) -> &Arc<Profile> {
        self.profiles.get(self.meters.get(meter).profile)
    }

    pub(crate) fn edit_profile(&mut self, meter: MeterId, edit: impl FnOnce(&mut Profile)) {
        let mut profile = Profile::clone(self.profile(meter));
        edit(&mut profile);
        let id = self.profiles.intern(profile);
        self.set_profile(meter, id);
    }

    fn set_profile(&mut self, meter: MeterId, id: ProfileId) {
        let old = self.meters.get(meter).profile;
        if old != id {
            self.profiles.pass(old, id);
            self.meters.edit(meter).profile = id;
        }
    }

    /// Edits each meter's profile by its own part of `change`, once for all that are alike.
    fn edit_profiles(
        &mut self,
        cx: Context<'_>,
        change: &SettingsChange,
        meters: &MeterSet,
        edit: impl Fn(&mut Profile, &SettingsChange),
    ) {
        let mut results: FxHashMap<(ProfileId, &Spec), ProfileId> = FxHashMap::default();
        for meter in meters.iter().map(MeterId) {
            let spec = &*cx.registry.meter(meter).facts.now().spec;
            let old = self.meters.get(meter).profile;
            let new = *results.entry((old, spec)).or_insert_with(|| {
                let mut profile = Profile::clone(self.profiles.get(old));
                change.at_meter(spec).iter().for_each(|own| edit(&mut profile, own));
                self.profiles.intern(profile)
            });
            self.set_profile(meter, new);
        }
    }

    /// A change has come due at these meters.
    pub(crate) fn want(&mut self, cx: Context<'_>, change: &SettingsChange, meters: &MeterSet) {
        self.edit_profiles(cx, change, meters, |profile, own| profile.wanted.apply(cx.now, own));
    }

    /// A change that was due has ended at these meters without being done.
    pub(crate) fn settings_ended(
        &mut self,
        cx: Context<'_>,
        change: &SettingsChange,
        end: End,
        (meters, in_doubt): (&MeterSet, &MeterSet),
    ) {
        if matches!(end, End::Cancelled { .. } | End::Excluded(_)) {
            self.edit_profiles(cx, change, meters, |profile, own| {
                let mut asked = Programme::default();
                asked.apply(cx.now, own);
                for (setting, _) in own.values().iter() {
                    // What a later command wants stays wanted.
                    if same_in(&profile.wanted, &asked, setting) {
                        profile.wanted.copy_from(&profile.confirmed, setting);
                    }
                }
            });
        }
        for meter in in_doubt.iter().map(MeterId) {
            self.meters.edit(meter).notes_mut().read_settings = true;
            self.plan_chores(cx, meter);
        }
    }

    /// What is wanted is a limit at the site, so a new CT ratio makes the meter differ.
    pub(crate) fn rescale_wanted(&mut self, cx: Context<'_>, before: &Before) {
        let (from, to) =
            (before.multiplier, cx.registry.meter(before.meter).facts.now().spec.multiplier());
        if from != to {
            self.edit_profile(before.meter, |Profile { wanted, .. }| {
                let current =
                    wanted.current.iter().map(|(it, value)| (it, it.rescaled(value, from, to)));
                let upcoming = wanted
                    .upcoming()
                    .map(|(it, time, value)| (it, time, it.rescaled(value, from, to)));
                *wanted = Programme::new(current.collect(), upcoming);
            });
        }
    }

    /// Whether a change may have reached the meter that it has not confirmed.
    pub(crate) fn may_have_changed(&self, meter: MeterId) -> bool {
        let in_doubt =
            |id| self.jobs.get(&id).is_some_and(|it| it.progress.doubt.contains(meter.0));
        self.meters.get(meter).notes().read_settings
            || self.words.first(Actuator::Settings, meter, in_doubt).is_some()
    }

    /// The meter has acknowledged a change, which is in its own values.
    pub(crate) fn confirm(&mut self, meter: MeterId, change: &SettingsChange, time: Timestamp) {
        self.edit_profile(meter, |profile| profile.confirmed.apply(time, change));
        if change.values().get(Setting::EMERGENCY_ALLOWED).is_some() {
            self.meters.edit(meter).protected = false;
        }
    }

    /// Takes all that a meter says it holds. That also settles its unconfirmed changes.
    pub(crate) fn take_inventory(&mut self, cx: Context<'_>, meter: MeterId, inventory: Inventory) {
        let Inventory { programme, versions } = inventory;
        let spec = &cx.registry.meter(meter).facts.now().spec;
        let point = self.points.get(&cx.registry.point_of(meter));
        let mut wanted = self.profile(meter).wanted.clone();
        wanted.settle(cx.now);
        let suspects = point.iter().flat_map(|point| &point.doubts).filter_map(|id| {
            let progress = &self.jobs.get(id)?.progress;
            let end = progress.end_of(meter).filter(|_| progress.doubt.contains(meter.0))?;
            let Instruction::Configure(change) = &self.jobs[id].command.instruction else {
                return None;
            };
            let (own, mut asked) = (change.at_meter(spec).ok()?, Programme::default());
            asked.apply(cx.now, &own);
            let all_in = |it: &Programme| own.values().iter().all(|s| same_in(it, &asked, s.0));
            // If another command has named its settings since, they say nothing of this one.
            let tells = matches!(end, End::Unconfirmed { .. }) && all_in(&wanted);
            Some((*id, tells.then(|| all_in(&programme))))
        });
        for (id, held) in suspects.collect::<Vec<(CommandId, Option<bool>)>>() {
            match held {
                Some(true) => self.done(cx, id, meter, cx.now),
                _ => self.close_doubt(cx, id, meter, held.is_some()),
            }
        }
        self.edit_profile(meter, |profile| profile.confirmed = programme);
        self.note_versions(meter, versions);
        self.meters.edit(meter).notes_mut().read_settings = false;
    }

    pub(crate) fn note_versions(&mut self, meter: MeterId, versions: Versions) {
        let known = self.profile(meter).versions;
        let merged: Versions = known.iter().chain(versions.iter()).collect();
        if merged != known {
            self.edit_profile(meter, |profile| profile.versions = merged);
        }
    }

    /// Whether the meter may be set not to log what it does, so that its silence proves nothing.
    pub(crate) fn is_log_blind(&self, meter: MeterId, now: Timestamp) -> bool {
        let profile = self.profile(meter);
        let blind = |programme| !EVIDENCE.iter().all(|it| in_force(programme, now).stores(*it));
        self.meters.get(meter).profile.0 != 0
            && (blind(&profile.wanted) || blind(&profile.confirmed))
    }
}

/// Whether `held` has the setting as `asked` has it: now, or waiting for its time.
fn same_in(held: &Programme, asked: &Programme, setting: Setting) -> bool {
    held.upcoming_for(setting) == asked.upcoming_for(setting)
        && asked.current.get(setting).is_none_or(|value| held.current.get(setting) == Some(value))
}
