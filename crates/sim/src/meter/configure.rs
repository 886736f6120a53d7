//! Changing and reading a meter's settings (7.13).

use smms_model::{
    Accumulator, ChangeSource, CtRatio, Misfit, Occurrence, Programme, Setting, Settings,
    SettingsChange, Spec, Timestamp, Versions,
    link::{Inventory, Rejection, Reply},
};

use super::Meter;
use crate::{Movement, record::Record};

static FACTORY: Programme = Programme::FACTORY;

impl Meter {
    fn programme(&self) -> &Programme {
        self.activity.as_ref().map_or(&FACTORY, |activity| &activity.programme)
    }

    pub(super) fn settings(&self) -> &Settings {
        &self.programme().current
    }

    /// All of the change, or none of it.
    pub(super) fn configure(
        &mut self,
        now: Timestamp,
        (change, source): (&SettingsChange, ChangeSource),
        record: &mut Record<Movement>,
    ) -> Reply {
        if !change.values().iter().all(|(setting, _)| setting.applies_to(&self.spec)) {
            return Reply::Rejected(Rejection::NotSupported);
        }
        if change.at_meter(&without_ratio(&self.spec)) == Err(Misfit::OutOfRange) {
            return Reply::Rejected(Rejection::Failed);
        }
        // What has flowed so far is judged by the old settings.
        self.pass(now, record);
        let shown = self.clock(now);
        self.activity(now).programme.apply(shown, change);
        self.settings_changed(now, source);
        self.pass(now, record);
        Reply::Acknowledged
    }

    /// Those whose hour has come by the meter's clock (7.13.1 e).
    pub(super) fn take_up_due_settings(&mut self, now: Timestamp) {
        let shown = self.clock(now);
        if self.is_powered() && self.activity(now).programme.settle(shown) {
            self.settings_changed(now, ChangeSource::Effective);
        }
    }

    /// Every setting that it has, and not only those that were changed.
    pub(super) fn inventory(&self) -> Inventory {
        let (held, has) = (self.programme(), |setting: Setting| setting.applies_to(&self.spec));
        let current =
            Setting::all().filter(|it| has(*it)).map(|it| (it, held.current.value(it).clone()));
        let upcoming = held.upcoming().filter(|it| has(it.0)).map(|it| (it.0, it.1, it.2.clone()));
        let programme = Programme::new(current.collect(), upcoming);
        Inventory { programme, versions: Versions::default() }
    }

    fn settings_changed(&mut self, now: Timestamp, source: ChangeSource) {
        let time = self.metering_time(now);
        let activity = self.activity(now);
        for &accumulator in Accumulator::ALL {
            let stored = activity.programme.current.is_on(Setting::store(accumulator));
            activity.history.set_stored(time, accumulator, stored);
        }
        activity.controls.reread_schedules();
        self.log(now, Occurrence::SettingsChanged(source));
    }
}

/// The meter as it knows itself (7.8.1.6 c).
fn without_ratio(spec: &Spec) -> Spec {
    let unit = spec.ct_ratio().and_then(|_| CtRatio::new(1, 1).ok());
    Spec::new(spec.configuration(), spec.switches(), spec.interval(), spec.suffixes().into(), unit)
        .expect("only the ratio differs from a valid spec")
}
