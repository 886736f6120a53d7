//! One meter put in the place of another.

use serde::{Deserialize, Serialize};

use crate::{
    CommandId, Configuration, CtRatio, Day, GroupName, IntervalLength, Invalid, MeterId, ModelName,
    Nmi, PointName, Registry, Serial, Span, Spec, Suffix, Switches, Timestamp,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exchange {
    pub old: MeterId,
    pub new: MeterId,
    /// The old meter measured the site until then, and the new one from then.
    pub time: Timestamp,
    pub recorded: Timestamp,
    /// The old meter stays on its roster, and is asked for what it has not given.
    pub asking: bool,
}

impl Exchange {
    /// The last day of which the old meter has a part.
    pub fn last_day(&self) -> Day {
        (self.time - Span::millis(1)).day()
    }
}

/// An exchange as a caller gives it. What it leaves out of the new meter is as the old one has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExchangeRequest {
    pub old: Serial,
    pub new: Serial,
    /// Where the caller takes the old meter to be.
    pub nmi: Option<Nmi>,
    /// `None` is now.
    pub time: Option<Timestamp>,
    pub configuration: Option<Configuration>,
    pub switches: Option<Switches>,
    pub interval: Option<IntervalLength>,
    pub suffixes: Option<Vec<Suffix>>,
    pub ct_ratio: Option<CtRatio>,
    pub point: Option<PointName>,
    pub model: Option<ModelName>,
}

impl ExchangeRequest {
    /// A large roll-out's day. Each has its own answer, and all fit one message.
    pub const MAX_PER_CALL: usize = 2000;

    /// Like for like, now.
    pub const fn new(old: Serial, new: Serial) -> Self {
        Self {
            old,
            new,
            nmi: None,
            time: None,
            configuration: None,
            switches: None,
            interval: None,
            suffixes: None,
            ct_ratio: None,
            point: None,
            model: None,
        }
    }

    /// Of `like`, it takes only what the new configuration can have.
    pub fn spec(&self, like: &Spec, registry: &Registry) -> Result<Spec, Invalid> {
        let model = self.model.as_ref().map(|name| registry.model(name)).transpose()?;
        let configuration = self.configuration.unwrap_or(like.configuration());
        let switches = if configuration.is_ct() { Switches::default() } else { like.switches() };
        Spec::new(
            configuration,
            self.switches.unwrap_or(switches),
            self.interval.unwrap_or(like.interval()),
            self.suffixes.clone().unwrap_or_else(|| like.suffixes().to_vec()),
            self.ct_ratio.or(like.ct_ratio().filter(|_| configuration.is_ct())),
        )
        .map(|spec| spec.of_model(model.unwrap_or(like.model()).cloned()))
    }
}

/// What an exchange did, or would do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExchangeOutcome {
    pub nmi: Nmi,
    pub old: Serial,
    pub new: Serial,
    pub time: Timestamp,
    /// It was recorded before, and nothing was done.
    pub is_repeat: bool,
    pub groups: Vec<GroupName>,
    /// What the new meter is sent, in words. A dry run's have no ids.
    pub commands: Vec<(Option<CommandId>, String)>,
    /// How many waited for the old meter.
    pub excluded_commands: u32,
    /// Whole and part days that the old meter has yet to give.
    pub days_missing: u32,
    /// When the ESI's state that the new meter gets was saved.
    pub han_saved: Option<Timestamp>,
    pub warnings: Vec<String>,
}
