//! What an engine hands back.

use std::sync::Arc;

use smms_model::{
    Day, Event, MeterDay, MeterId, MeterState, Profile, ProfileId, ProgressWrite, Tally, TallyKey,
    link::{Order, SessionId},
};

/// Everything since the last seal. The orders must not leave until the rest is durable.
#[derive(Debug, Default)]
pub struct Output {
    /// The latest day whose midnight was handled, if that has changed.
    pub today: Option<Day>,
    pub meters: Vec<(MeterId, MeterState)>,
    /// Each with whether it is still in use.
    pub profiles: Vec<(ProfileId, Arc<Profile>, bool)>,
    pub progress: Vec<ProgressWrite>,
    /// The tallies of other days are dropped.
    pub tallied: Option<smms_model::DayRange>,
    /// How many finished in which step of a level's curve. It is not stored.
    pub finished: Vec<(TallyKey, usize, i64)>,
    pub tallies: Vec<(TallyKey, Tally)>,
    pub days: Vec<Collected>,
    pub events: Vec<Event>,
    pub orders: Vec<(SessionId, Order)>,
}

impl Output {
    pub(crate) fn is_empty(&self) -> bool {
        let Self {
            today,
            meters,
            profiles,
            progress,
            tallied,
            tallies,
            finished: _,
            days,
            events,
            orders,
        } = self;
        let changes = meters.len() + profiles.len() + progress.len() + tallies.len();
        today.is_none()
            && tallied.is_none()
            && changes + days.len() + events.len() + orders.len() == 0
    }
}

/// A day that a meter gave.
#[derive(Debug)]
pub struct Collected {
    pub day: MeterDay,
    /// If not, it may repeat what is stored.
    pub first: bool,
}
