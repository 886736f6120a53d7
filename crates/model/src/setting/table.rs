//! Every setting: its name, clause, values, default and meaning. Where Appendix B and the body
//! of the specification differ, this follows the body.
//!
//! The store keeps a setting by its position, so new rows go at the end of their table.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::{
    Key, Setting, SettingValue,
    form::Form::{self, Choices, Dates, Events, Flag, Schedule, TimeOfDay},
    number::{ENTRIES, HERTZ, HOURS, KWH, MINUTES, PERCENT, Range, SECONDS, Units, VOLTS, WATTS},
};
use crate::Flow;

/// What a meter must have, to have the setting.
#[derive(Clone, Copy)]
pub(super) enum Needs {
    Nothing,
    SupplyContactor,
    TwoElements,
}

pub(super) struct Row {
    pub(super) clause: &'static str,
    pub(super) form: Form,
    pub(super) default: SettingValue,
    pub(super) about: &'static str,
    pub(super) needs: Needs,
}

/// Defines an enum with a variant for each row. `as NAME` also defines `Setting::NAME`.
macro_rules! table {
    ($(#[$meta:meta])* $vis:vis $name:ident { $(
        $variant:ident $(as $constant:ident)? = $word:literal, $clause:literal, $form:expr,
        $default:literal $(, if $needs:ident)?, $about:literal;
    )+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        $vis enum $name {
            $(#[doc = $about] $variant,)+
        }

        impl $name {
            pub(super) const ALL: &[Self] = &[$(Self::$variant),+];

            pub(super) const fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }

            pub(super) fn row(self) -> &'static Row {
                static ROWS: LazyLock<Vec<Row>> = LazyLock::new(|| vec![$(Row {
                    clause: $clause,
                    form: $form,
                    default: $form.parse($default).expect($word),
                    about: $about,
                    needs: [$(Needs::$needs,)? Needs::Nothing][0],
                }),+]);
                &ROWS[self as usize]
            }
        }

        impl Setting {
            $($(pub const $constant: Self = Self(Key::Meter($name::$variant));)?)+
        }
    };
}

const fn range(units: Units, min: u64, max: u64, step: u64) -> Range {
    Range { units, min, max, step, meter_side: false, below: false }
}

const fn number(units: Units, min: u64, max: u64, step: u64) -> Form {
    Form::Number(range(units, min, max, step))
}

const fn minutes(min: u64, max: u64, step: u64) -> Form {
    number(MINUTES, min * 60, max * 60, step * 60)
}

const ENERGY: Range = range(KWH, 100, 99_000, 100);
const LIMIT: Form = Form::Number(Range { meter_side: true, ..ENERGY });
const PERIOD: Form = minutes(1, 60, 1);
const WINDOW: Form = minutes(5, 1440, 5);
const DEVIATION: Range = range(PERCENT, 50, 200, 10);
/// A log holds 100 entries (7.10.1 f).
const UNREAD: Form = number(ENTRIES, 0, 100, 1);
const WEEKDAYS: Form = Choices(&["mon", "tue", "wed", "thu", "fri", "sat", "sun"]);
const ACCUMULATORS: Form = Choices(&{
    let (mut words, mut index) = ([""; crate::Accumulator::ALL.len()], 0);
    while index < words.len() {
        words[index] = crate::Accumulator::ALL[index].word();
        index += 1;
    }
    words
});

table! {
    /// What each accumulated value of table 6-2 has.
    pub(super) ChannelSetting {
        Store = "store", "7.1.1 d v", Flag, "on",
            "Whether the meter stores this value's intervals. Its register counts either way.";
        Acquire = "acquire", "7.2.1 b", Flag, "on",
            "Whether routine reads collect this value's intervals.";
    }
}

table! {
    /// What the controlled-load contactor and each relay have (7.6).
    pub SwitchSetting {
        Schedule1 = "schedule-1", "7.6.1.2 b", Schedule, "none",
            "The default schedule of day type 1. On a day with an empty schedule the switch is on.";
        Schedule2 = "schedule-2", "7.6.1.2 b", Schedule, "none",
            "The default schedule of day type 2.";
        Schedule2Days = "schedule-2-days", "7.6.1.2 c", WEEKDAYS, "none",
            "The days of the week that are of type 2. The others are of type 1.";
        SpecialDays = "special-days", "7.6.1.3.1 a i", Dates, "none",
            "The dates on which the special schedule runs instead.";
        SpecialSchedule = "special-schedule", "7.6.1.3.1 a ii", Schedule, "none",
            "The schedule of the special days.";
        MinDelay = "min-delay", "7.6.1.1.2 a i", minutes(0, 720, 1), "0",
            "The shortest random delay that the meter may draw for delayed switching.";
        MaxDelay = "max-delay", "7.6.1.1.2 a i", minutes(0, 720, 1), "10",
            "The longest random delay that the meter may draw for delayed switching.";
        CycleDelay = "cycle-delay", "7.6.1.1.3 a i", minutes(0, 120, 1), "15",
            "The longest random delay before cycling starts.";
        CycleOn = "cycle-on", "7.6.1.1.3 a ii", minutes(1, 120, 1), "15",
            "How long the switch is on in each cycle.";
        CycleOff = "cycle-off", "7.6.1.1.3 a ii", minutes(1, 120, 1), "15",
            "How long the switch is off in each cycle.";
        LossEnabled = "loss.enabled", "7.6.1.4.1 a i", Flag, "off",
            "Whether a loss of supply moves the switch, until the random delay after it ends.";
        LossPosition = "loss.position", "7.6.1.4.1 a i", Flag, "off",
            "Where a loss of supply puts the switch.";
        FrequencyEnabled = "frequency.enabled", "7.6.1.4.2 a i", Flag, "off",
            "Whether a low mains frequency moves the switch.";
        FrequencyThreshold = "frequency.threshold", "7.6.1.4.2 a i",
            number(HERTZ, 48_000, 50_000, 100), "49",
            "The frequency is low below this.";
        FrequencyTriggerAfter = "frequency.trigger-after", "7.6.1.4.2 a i",
            number(SECONDS, 5, 60, 5), "10",
            "How long the frequency must stay low before the switch moves.";
        FrequencyRestoreAfter = "frequency.restore-after", "7.6.1.4.2 a i", minutes(1, 60, 1), "5",
            "How long it must be normal again before the random delay starts.";
        FrequencyPosition = "frequency.position", "7.6.1.4.2 a i", Flag, "off",
            "Where a low frequency puts the switch.";
        DemandEnabled = "demand.enabled", "7.6.1.4.3 a i", Flag, "off",
            "Whether the demand limit applies in its daily window.";
        DemandStart = "demand.start", "7.6.1.4.3 a i", TimeOfDay, "16:00",
            "When the demand limit's window opens.";
        DemandDuration = "demand.duration", "7.6.1.4.3 a i", WINDOW, "240",
            "How long the window lasts.";
        DemandEnergy = "demand.energy", "7.6.1.4.3 a i", Form::Number(ENERGY), "2",
            "The switch moves once the site has consumed more than this in one period.";
        DemandPeriod = "demand.period", "7.6.1.4.3 a i", PERIOD, "30",
            "The measurement period. The switch stays moved until it ends.";
        DemandPosition = "demand.position", "7.6.1.4.3 a i", Flag, "off",
            "Where the demand limit puts the switch.";
        DemandInEmergency = "demand.in-emergency", "7.6.1.4.3 a i", Flag, "off",
            "Whether the demand limit also applies during an emergency limit.";
        BoostEnabled = "boost.enabled", "7.6.1.5 b i", Flag, "off",
            "Whether the customer's boost button moves this switch.";
        BoostDuration = "boost.duration", "7.6.1.5 b ii", number(HOURS, 3600, 21_600, 1800), "2",
            "How long a boost lasts.";
        BoostPosition = "boost.position", "7.6.1.5 b iii", Flag, "on",
            "Where a boost puts the switch.";
        BoostCancellable = "boost.cancellable", "7.6.1.5 b iv", Flag, "on",
            "Whether a second press of the button ends the boost.";
        BoostPrimacy = "boost.primacy", "7.6.1.5 e", Flag, "off",
            "Whether a boost outranks an override and the demand limit.";
        BoostOffInEmergency = "boost.off-in-emergency", "7.6.1.5 f", Flag, "off",
            "Whether an emergency limit ends a boost and disables the button.";
    }
}

table! {
    /// What a meter has once.
    pub(super) MeterSetting {
        DisplayEnergy as DISPLAY_ENERGY = "display.energy", "7.4.1 c", ACCUMULATORS,
            "consumed generated",
            "The accumulated values on the meter's display, of those that it records.";
        DisplayPower as DISPLAY_POWER = "display.power", "7.4.1 e i",
            Choices(&["total", "element1", "element2"]), "total", if TwoElements,
            "The values of active power on the display of a two-element meter.";

        MonitorPower as MONITOR_POWER = "supply.monitor-power", "7.7.1.1 b i",
            Form::Number(Range { meter_side: true, ..range(WATTS, 20, 25_000, 20) }), "2000",
            if SupplyContactor,
            "X: after a monitor command, the supply opens if the site draws more than this.";
        MonitorTripAfter as MONITOR_TRIP_AFTER = "supply.monitor-trip-after", "7.7.1.1 b i",
            number(SECONDS, 1, 3600, 1), "10", if SupplyContactor,
            "Y: how long it may draw that much.";
        MonitorPeriod as MONITOR_PERIOD = "supply.monitor-period", "7.7.1.1 b i",
            number(SECONDS, 1, 3600, 1), "60", if SupplyContactor,
            "Z: how long the meter watches.";
        ArmTimesOut as ARM_TIMES_OUT = "supply.arm-times-out", "7.7.1.2 c", Flag, "on",
            if SupplyContactor,
            "Whether an armed meter stops waiting for its customer.";
        ArmTimeout as ARM_TIMEOUT = "supply.arm-timeout", "7.7.1.2 c",
            number(HOURS, 3600, 172_800, 3600), "8", if SupplyContactor,
            "How long an armed meter waits before it goes back to off.";
        OpenOnLoss as OPEN_ON_LOSS = "supply.open-on-loss", "7.7.1.3 a", Flag, "off",
            if SupplyContactor,
            "Whether the supply contactor opens during an outage.";
        MinOutage as MIN_OUTAGE = "supply.min-outage", "7.7.1.3 b i",
            number(SECONDS, 5, 300, 5), "60", if SupplyContactor,
            "After an outage longer than this, it closes again only after a random delay.";
        SupplyMinDelay as SUPPLY_MIN_DELAY = "supply.min-delay", "7.7.1.3 b i",
            number(SECONDS, 0, 300, 5), "0", if SupplyContactor,
            "The shortest such delay.";
        SupplyMaxDelay as SUPPLY_MAX_DELAY = "supply.max-delay", "7.7.1.3 b i",
            number(SECONDS, 0, 300, 5), "60", if SupplyContactor,
            "The longest such delay.";

        TimeConsumed = "limit.time-consumed.enabled", "7.8.1.1 a i", Flag, "off",
            if SupplyContactor,
            "Whether consumption is limited in a daily window.";
        TimeConsumedStart = "limit.time-consumed.start", "7.8.1.1 a i", TimeOfDay, "16:00",
            if SupplyContactor,
            "When the window opens.";
        TimeConsumedDuration = "limit.time-consumed.duration", "7.8.1.1 a i", WINDOW, "240",
            if SupplyContactor,
            "How long the window lasts.";
        TimeConsumedEnergy = "limit.time-consumed.energy", "7.8.1.1 a i", LIMIT, "99",
            if SupplyContactor,
            "The supply opens once the site has consumed more than this in one period.";
        TimeConsumedPeriod = "limit.time-consumed.period", "7.8.1.1 a i", PERIOD, "30",
            if SupplyContactor,
            "The measurement period. The supply closes again when it ends.";
        NetworkConsumed = "limit.network-consumed.enabled", "7.8.1.2 a i", Flag, "off",
            if SupplyContactor,
            "Whether consumption is limited at all times.";
        NetworkConsumedEnergy = "limit.network-consumed.energy", "7.8.1.2 a i", LIMIT, "99",
            if SupplyContactor,
            "The supply opens once the site has consumed more than this in one period.";
        NetworkConsumedPeriod = "limit.network-consumed.period", "7.8.1.2 a i", PERIOD, "30",
            if SupplyContactor,
            "The measurement period. The supply closes again when it ends.";
        TimeGenerated = "limit.time-generated.enabled", "7.8.1.3 a i", Flag, "off",
            if SupplyContactor,
            "Whether generation is limited in a daily window.";
        TimeGeneratedStart = "limit.time-generated.start", "7.8.1.3 a i", TimeOfDay, "10:00",
            if SupplyContactor,
            "When the window opens.";
        TimeGeneratedDuration = "limit.time-generated.duration", "7.8.1.3 a i", WINDOW, "240",
            if SupplyContactor,
            "How long the window lasts.";
        TimeGeneratedEnergy = "limit.time-generated.energy", "7.8.1.3 a i", LIMIT, "99",
            if SupplyContactor,
            "The supply opens once the site has sent out more than this in one period.";
        TimeGeneratedPeriod = "limit.time-generated.period", "7.8.1.3 a i", PERIOD, "30",
            if SupplyContactor,
            "The measurement period. The supply closes again when it ends.";
        NetworkGenerated = "limit.network-generated.enabled", "7.8.1.4 a i", Flag, "off",
            if SupplyContactor,
            "Whether generation is limited at all times.";
        NetworkGeneratedEnergy = "limit.network-generated.energy", "7.8.1.4 a i", LIMIT, "99",
            if SupplyContactor,
            "The supply opens once the site has sent out more than this in one period.";
        NetworkGeneratedPeriod = "limit.network-generated.period", "7.8.1.4 a i", PERIOD, "30",
            if SupplyContactor,
            "The measurement period. The supply closes again when it ends.";
        EmergencyAllowed as EMERGENCY_ALLOWED = "emergency.allowed", "7.8.1.5 b", Flag, "on",
            if SupplyContactor,
            "Whether the meter obeys an emergency limit, whose command gives the energy and period.";

        EventsStore as EVENTS_STORE = "events.store", "7.10.1 d, e", Events, "all",
            "The kinds of meter and HAN event that go into the logs.";
        EventsReport as EVENTS_REPORT = "events.report", "7.10.1 d, e", Events,
            "supply-lost supply-restored reverse-polarity neutral-degraded earth-degraded \
             software-tampered cover-opened meter-error",
            "The kinds of meter and HAN event that are reported at once.";
        QualityLog as QUALITY_LOG_REPORT_AFTER = "log.quality-of-supply.report-after", "7.10.1 m",
            UNREAD, "80",
            "The meter reports when this log has gained so many since it was read. 0 is never.";
        SecurityLog as SECURITY_LOG_REPORT_AFTER = "log.access-and-security.report-after",
            "7.10.1 m", UNREAD, "80",
            "The meter reports when this log has gained so many since it was read. 0 is never.";
        HanLog as HAN_LOG_REPORT_AFTER = "log.han.report-after", "7.10.1 m", UNREAD, "80",
            "The ESI reports when this log has gained so many since it was read. 0 is never.";

        VoltageReference as VOLTAGE_REFERENCE = "voltage.reference", "7.10.1.1 a i",
            number(VOLTS, 100, 240, 1), "230",
            "The voltage that the thresholds are measured from.";
        VoltageUnder as VOLTAGE_UNDER = "voltage.under", "7.10.1.1 a ii",
            Form::Number(Range { below: true, ..DEVIATION }), "10",
            "How far below the reference an under-voltage event starts.";
        VoltageOver as VOLTAGE_OVER = "voltage.over", "7.10.1.1 a iii", Form::Number(DEVIATION),
            "10",
            "How far above the reference an over-voltage event starts.";
        VoltageTriggerAfter as VOLTAGE_TRIGGER_AFTER = "voltage.trigger-after", "7.10.1.1 a iv",
            number(SECONDS, 1, 300, 1), "10",
            "How long the voltage must stay past a threshold.";
        VoltageHysteresis as VOLTAGE_HYSTERESIS = "voltage.hysteresis", "7.10.1.1 a v",
            number(PERCENT, 0, 20, 5), "1",
            "How far back inside the threshold it must come for the event to end.";

        SafetyPolarity as SAFETY_POLARITY = "safety.polarity", "7.21.1 a i", Flag, "on",
            "Whether the meter looks for reversed polarity.";
        SafetyNeutral as SAFETY_NEUTRAL = "safety.neutral", "7.21.1 a ii", Flag, "on",
            "Whether the meter looks for a degraded neutral.";
        SafetyEarth as SAFETY_EARTH = "safety.earth", "7.21.1 a iii", Flag, "on",
            "Whether the meter looks for a degraded earth.";
    }
}

/// The settings of one supply capacity limit (7.8.1.1 to 7.8.1.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LimitSettings {
    pub flow: Flow,
    pub enabled: Setting,
    pub energy: Setting,
    pub period: Setting,
    /// The start and the duration, of a time-of-day limit.
    pub window: Option<[Setting; 2]>,
}

impl LimitSettings {
    /// In the order of their clauses.
    pub const ALL: [Self; 4] = {
        use MeterSetting::*;
        [
            Self::new(Flow::Consumed, [TimeConsumed, TimeConsumedEnergy, TimeConsumedPeriod])
                .daily(TimeConsumedStart, TimeConsumedDuration),
            Self::new(
                Flow::Consumed,
                [NetworkConsumed, NetworkConsumedEnergy, NetworkConsumedPeriod],
            ),
            Self::new(Flow::Generated, [TimeGenerated, TimeGeneratedEnergy, TimeGeneratedPeriod])
                .daily(TimeGeneratedStart, TimeGeneratedDuration),
            Self::new(
                Flow::Generated,
                [NetworkGenerated, NetworkGeneratedEnergy, NetworkGeneratedPeriod],
            ),
        ]
    };

    /// 7.8.1.2.
    pub const NETWORK_CONSUMED: Self = Self::ALL[1];

    const fn new(flow: Flow, [enabled, energy, period]: [MeterSetting; 3]) -> Self {
        let (enabled, energy) = (Setting(Key::Meter(enabled)), Setting(Key::Meter(energy)));
        Self { flow, enabled, energy, period: Setting(Key::Meter(period)), window: None }
    }

    const fn daily(self, start: MeterSetting, duration: MeterSetting) -> Self {
        Self { window: Some([Setting(Key::Meter(start)), Setting(Key::Meter(duration))]), ..self }
    }

    /// All but `enabled`.
    pub fn terms(self) -> impl Iterator<Item = Setting> {
        [self.energy, self.period].into_iter().chain(self.window.into_iter().flatten())
    }
}
