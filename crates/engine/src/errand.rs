//! Short background exchanges that keep a meter as it should be.

use smms_model::{
    Instruction, Meter, MeterId, MeterState, Registry, Setting, SettingValue, Settings,
    SettingsChange, Timestamp,
    link::{Purpose, Reply, Task},
};

use crate::{Context, Engine, clock, settings::in_force};

/// Whether the meter must ignore emergency limits, broadcast ones too (7.8.1.5 b).
pub(crate) fn needs_protection(registry: &Registry, meter: &Meter) -> bool {
    let facts = meter.facts.now();
    registry.site(facts.site).facts.now().life_support
        && facts.spec.configuration().has_supply_contactor()
}

pub(crate) fn is_protected(state: &MeterState) -> bool {
    state.protected && state.contact.is_some_and(|contact| contact.emergency_limit_barred)
}

/// Those that the meter is owed, the most pressing first. No clock is set by a time that is in doubt.
pub(crate) fn errands(
    (protect, doubts_time): (bool, bool),
    state: &MeterState,
) -> impl Iterator<Item = Purpose> + Clone + use<> {
    let owed = [
        (Purpose::Protect, if protect { !is_protected(state) } else { state.protected }),
        (Purpose::ReadLogs, state.notes().read_logs),
        (
            Purpose::SetClock,
            !doubts_time && state.contact.as_ref().is_some_and(clock::needs_setting),
        ),
        (Purpose::ReadSettings, state.notes().read_settings),
    ];
    owed.into_iter().filter(|(_, owed)| *owed).map(|(purpose, _)| purpose)
}

/// For life support it also withdraws every other limit, of which the meter may hold some
/// that the head-end never sent.
fn allowing(allowed: bool, protect: bool) -> Option<SettingsChange> {
    let mut values = Settings::new();
    if protect {
        values.clone_from(SettingsChange::withdrawing_limits().values());
    }
    values.insert(Setting::EMERGENCY_ALLOWED, SettingValue::Flag(allowed));
    SettingsChange::new(values, None).ok()
}

impl Engine {
    pub(crate) fn errand_task(
        &mut self,
        cx: Context<'_>,
        id: MeterId,
        errand: Purpose,
    ) -> Option<Task> {
        let instruct = |instruction| Task::Instruct { instruction, due: cx.now };
        Some(match errand {
            Purpose::SetClock => Task::SetClock,
            Purpose::ReadSettings => instruct(Instruction::ReadSettings),
            Purpose::Protect => {
                let wanted = in_force(&self.profile(id).wanted, cx.now).allows_emergency_limit();
                let protect = needs_protection(cx.registry, cx.registry.meter(id));
                let allowed = wanted && !protect;
                if let Some(contact) = self.meters.edit(id).contact.as_mut().filter(|_| allowed) {
                    // Its answer may be lost, and nothing may count on the bar meanwhile.
                    contact.emergency_limit_barred = false;
                }
                instruct(Instruction::Configure(allowing(allowed, protect)?))
            }
            _ => Task::Verify,
        })
    }

    /// Takes the reply. Returns whether the errand is done.
    pub(crate) fn errand_answered(
        &mut self,
        cx: Context<'_>,
        id: MeterId,
        (errand, time): (Purpose, Timestamp),
        reply: Reply,
    ) -> bool {
        let protect = needs_protection(cx.registry, cx.registry.meter(id));
        match (errand, reply) {
            (Purpose::ReadSettings, Reply::Inventory(it)) => self.take_inventory(cx, id, *it),
            // Asking again would get the same.
            (Purpose::ReadSettings, _) => self.meters.edit(id).notes_mut().read_settings = false,
            (Purpose::Protect, Reply::Acknowledged) => {
                let barred =
                    self.meters.get(id).contact.is_some_and(|it| it.emergency_limit_barred);
                let wanted = in_force(&self.profile(id).wanted, cx.now).allows_emergency_limit();
                let withdrawn = barred && protect;
                allowing(!barred, withdrawn).iter().for_each(|it| self.confirm(id, it, time));
                if withdrawn {
                    let off = SettingsChange::withdrawing_limits();
                    self.edit_profile(id, |profile| {
                        profile.wanted.apply(time, &off);
                        // The bar is no difference to mend. The default lifts it with the flag.
                        if profile.wanted.current.allows_emergency_limit() {
                            profile.wanted.current.remove(Setting::EMERGENCY_ALLOWED);
                        }
                    });
                }
                self.meters.edit(id).protected = barred && (protect || wanted);
            }
            _ => {}
        }
        errands((protect, self.doubts_time), self.meters.get(id)).all(|owed| owed != errand)
    }
}
