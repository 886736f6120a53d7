//! The tariffs and critical peak prices that an ESI holds (7.9.1.6).

use serde::{Deserialize, Serialize};
use smms_model::{
    Timestamp,
    han::{FutureChange, HanRegister, PeakPrice, Price, Tariff},
    link::Rejection,
};

use super::staged::Staged;

/// A heatwave's worth of notices.
pub(super) const MAX_PEAKS: usize = 8;

/// With the time that it was received, for the commencement date to hide it by.
type Received<T> = (Timestamp, T);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Peak {
    pub(super) start: Timestamp,
    pub(super) price: PeakPrice,
}

impl Peak {
    pub(super) fn end(&self) -> Timestamp {
        self.start + self.price.minutes.span()
    }

    pub(super) fn covers(&self, time: Timestamp) -> bool {
        self.start <= time && time < self.end()
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Prices {
    tariff: Staged<Option<Box<Received<Tariff>>>>,
    /// Those that have not ended, in order of start.
    peaks: Vec<Received<Peak>>,
}

impl Prices {
    /// Returns whether that changed anything. Sent again on a later day, a tariff may be past a
    /// commencement date that hid it.
    pub(super) fn set_tariff(
        &mut self,
        now: Timestamp,
        tariff: &Tariff,
        effective: Option<Timestamp>,
    ) -> bool {
        match self.tariff.set(now, Some(Box::new((now, tariff.clone()))), effective) {
            Some((time, Some(was))) => {
                was.1 != *tariff || was.0.day() != now.day() || time.is_some() && time != effective
            }
            _ => true,
        }
    }

    pub(super) fn add_peak(
        &mut self,
        now: Timestamp,
        price: PeakPrice,
        due: Timestamp,
    ) -> Result<(), Rejection> {
        let start = price.start.unwrap_or(due);
        self.peaks.retain(|(_, peak)| peak.start != start);
        if self.peaks.len() == MAX_PEAKS {
            return Err(Rejection::Failed);
        }
        self.peaks.push((now, Peak { start, price: PeakPrice { start: Some(start), ..price } }));
        self.peaks.sort_by_key(|(_, peak)| peak.start);
        Ok(())
    }

    /// Returns whether the future tariff became the current one.
    pub(super) fn promote(&mut self, now: Timestamp) -> bool {
        self.peaks.retain(|(_, peak)| now < peak.end());
        self.tariff.promote(now)
    }

    pub(super) fn same_tariffs(&self, other: &Self) -> bool {
        self.tariff == other.tariff
    }

    pub(super) fn future_change(&self) -> Option<(Timestamp, FutureChange)> {
        let (time, received) = self.tariff.future()?;
        Some((*time, FutureChange::Tariff(received.as_ref()?.1.name.clone())))
    }

    pub(super) fn tariff(&self, since: Timestamp) -> Option<&Tariff> {
        self.tariff.current.as_deref().filter(|it| since <= it.0).map(|it| &it.1)
    }

    pub(super) fn peaks(&self, since: Timestamp) -> impl Iterator<Item = Peak> {
        self.peaks.iter().filter(move |it| since <= it.0).map(|it| it.1)
    }

    /// Of consumed energy. Where peaks overlap, the one that started last stands.
    pub(super) fn price(&self, now: Timestamp, since: Timestamp) -> Option<Price> {
        let peak = self.peaks(since).filter(|peak| peak.covers(now)).last();
        peak.map(|it| it.price.price)
            .or_else(|| self.tariff(since)?.price(HanRegister::Consumed, now))
    }
}
