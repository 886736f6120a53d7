//! What a meter is and records, and what each configuration can do (6.1, table 6-3).

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Ability, Invalid, Model, Suffix, quoted, words::words};

words! {
    /// The five configurations of table 6-1.
    Configuration, "a configuration" {
        SinglePhase = "1ph",
        SinglePhaseTwoElement = "1ph-2el",
        ThreePhase = "3ph",
        ThreePhaseCt = "3ph-ct",
        ThreePhaseCtContactor = "3ph-ct-contactor",
    }
}

impl Configuration {
    pub const fn is_ct(self) -> bool {
        matches!(self, Self::ThreePhaseCt | Self::ThreePhaseCtContactor)
    }

    /// 7.7.1 a.
    pub const fn has_supply_contactor(self) -> bool {
        !matches!(self, Self::ThreePhaseCt)
    }

    pub const fn phases(self) -> usize {
        match self {
            Self::SinglePhase | Self::SinglePhaseTwoElement => 1,
            _ => 3,
        }
    }
}

words! {
    /// The controlled-load contactor, or a relay (7.6).
    Switch, "a switch" {
        Contactor = "contactor",
        Relay1 = "relay1",
        Relay2 = "relay2",
        Relay3 = "relay3",
    }
}

/// A set of switches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Switches(u8);

impl Switches {
    pub const fn contains(self, switch: Switch) -> bool {
        self.0 & (1 << switch as u8) != 0
    }

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Switch> {
        Switch::ALL.iter().copied().filter(move |switch| self.contains(*switch))
    }
}

impl FromIterator<Switch> for Switches {
    fn from_iter<I: IntoIterator<Item = Switch>>(switches: I) -> Self {
        Self(switches.into_iter().fold(0, |bits, switch| bits | (1 << switch as u8)))
    }
}

words! {
    /// The interval lengths of today's market, in minutes.
    IntervalLength, "an interval length" {
        Five = "5",
        Fifteen = "15",
        Thirty = "30",
    }
}

impl IntervalLength {
    pub fn from_minutes(minutes: u32) -> Result<Self, Invalid> {
        let found = Self::ALL.iter().find(|length| length.minutes() == minutes);
        found.copied().ok_or_else(|| {
            Invalid::new(format!("An interval is 5, 15 or 30 minutes long, not {minutes}."))
        })
    }

    pub const fn minutes(self) -> u32 {
        match self {
            Self::Five => 5,
            Self::Fifteen => 15,
            Self::Thirty => 30,
        }
    }

    /// The same on every day, since market time has no daylight saving.
    pub const fn per_day(self) -> usize {
        1440 / self.minutes() as usize
    }
}

/// A current transformer's ratio, such as 200/5. It is a whole number, so that
/// applying it keeps energy exact.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CtRatio {
    primary: u32,
    secondary: u32,
}

impl CtRatio {
    /// Several times the largest low-voltage CT, with room for a voltage transformer's factor.
    const MAX_PRIMARY: u32 = 1_000_000;

    pub fn new(primary: u32, secondary: u32) -> Result<Self, Invalid> {
        if !(1..=Self::MAX_PRIMARY).contains(&primary) || !primary.is_multiple_of(secondary) {
            return Err(Invalid::new(format!(
                "CT ratio {primary}/{secondary} is not a whole number from 1 to {}.",
                Self::MAX_PRIMARY
            )));
        }
        Ok(Self { primary, secondary })
    }

    pub const fn primary(self) -> u32 {
        self.primary
    }

    pub(crate) const fn secondary(self) -> u32 {
        self.secondary
    }

    pub const fn multiplier(self) -> u32 {
        self.primary / self.secondary
    }
}

/// `200/5` or `200:5`. A bare `200` could be the multiplier or the primary current,
/// and a wrong guess is a bill five times too large.
impl FromStr for CtRatio {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let number = |part: &str| part.trim().parse::<u32>().ok();
        let parts = text.split_once(['/', ':']).and_then(|(a, b)| number(a).zip(number(b)));
        let (primary, secondary) = parts.ok_or_else(|| {
            Invalid::new(format!("{} is not a CT ratio. Write it like 200/5.", quoted(text)))
        })?;
        Self::new(primary, secondary)
    }
}

impl fmt::Display for CtRatio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.primary, self.secondary)
    }
}

/// What a meter is and what it records.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Spec {
    configuration: Configuration,
    switches: Switches,
    interval: IntervalLength,
    suffixes: Vec<Suffix>,
    ct_ratio: Option<CtRatio>,
    /// `None` for a meter that the simulator plays, which can do all that the specification asks.
    model: Option<Model>,
}

impl Spec {
    /// A day of this many 5-minute channels still fits one block (promise 7).
    pub const MAX_CHANNELS: usize = 12;

    /// A refusal's field is the fleet file's column.
    pub fn new(
        configuration: Configuration,
        switches: Switches,
        interval: IntervalLength,
        suffixes: Vec<Suffix>,
        ct_ratio: Option<CtRatio>,
    ) -> Result<Self, Invalid> {
        let refuse = |column: &str, cause: String| Err(Invalid::new(cause).within(column));
        if configuration.is_ct() && !switches.is_empty() {
            let cause = format!("A {configuration} meter has no load switches (table 6-3).");
            return refuse("switches", cause);
        }
        if configuration.is_ct() && ct_ratio.is_none() {
            let cause = format!(
                "A {configuration} meter needs its CT ratio, such as 200/5. \
                 Write 1/1 if the meter applies the ratio itself."
            );
            return refuse("ct_ratio", cause);
        }
        if !configuration.is_ct() && ct_ratio.is_some() {
            return refuse("ct_ratio", format!("A {configuration} meter has no CT."));
        }
        if !(1..=Self::MAX_CHANNELS).contains(&suffixes.len()) {
            let cause = format!("A meter has 1 to {} channels.", Self::MAX_CHANNELS);
            return refuse("suffixes", cause);
        }
        for (index, suffix) in suffixes.iter().enumerate() {
            if !suffix.is_interval() || suffix.quantity().is_none() {
                let cause = format!("{suffix} is not an interval channel of energy, such as E1.");
                return refuse("suffixes", cause);
            }
            if suffixes[..index].contains(suffix) {
                return refuse("suffixes", format!("{suffix} is given twice."));
            }
        }
        Ok(Self { configuration, switches, interval, suffixes, ct_ratio, model: None })
    }

    #[must_use]
    pub fn of_model(self, model: Option<Model>) -> Self {
        Self { model, ..self }
    }

    pub const fn model(&self) -> Option<&Model> {
        self.model.as_ref()
    }

    pub fn can(&self, ability: Ability) -> bool {
        self.model().is_none_or(|model| model.abilities.has(ability))
    }

    pub const fn configuration(&self) -> Configuration {
        self.configuration
    }

    pub const fn switches(&self) -> Switches {
        self.switches
    }

    pub const fn interval(&self) -> IntervalLength {
        self.interval
    }

    pub fn suffixes(&self) -> &[Suffix] {
        &self.suffixes
    }

    pub const fn ct_ratio(&self) -> Option<CtRatio> {
        self.ct_ratio
    }

    /// What turns the meter's own values into the site's.
    pub fn multiplier(&self) -> u32 {
        self.ct_ratio.map_or(1, CtRatio::multiplier)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spec(configuration: &str, switches: &[Switch], ct: Option<&str>) -> Result<Spec, Invalid> {
        Spec::new(
            configuration.parse().unwrap(),
            switches.iter().copied().collect(),
            IntervalLength::Thirty,
            vec!["E1".parse().unwrap()],
            ct.map(|ratio| ratio.parse().unwrap()),
        )
    }

    #[test]
    fn a_spec_follows_table_6_3() {
        assert_eq!(spec("3PH_CT", &[], Some("200/5")).unwrap().multiplier(), 40);
        assert_eq!(spec("3ph-ct", &[Switch::Relay1], Some("200/5")).unwrap_err().field, "switches");
        assert_eq!(spec("3ph-ct", &[], None).unwrap_err().field, "ct_ratio");
        assert_eq!(spec("1ph", &[], Some("200/5")).unwrap_err().field, "ct_ratio");
    }

    #[test]
    fn a_ct_ratio_that_would_need_a_guess_or_rounding_is_refused() {
        for bad in ["40", "200/3", "200/0", "0/5", "5/200", "0/0"] {
            assert!(bad.parse::<CtRatio>().is_err(), "{bad}");
        }
    }
}
