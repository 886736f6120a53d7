//! A value in force, and one that waits for its effective time.

use serde::{Deserialize, Serialize};
use smms_model::Timestamp;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Staged<T> {
    pub(super) current: T,
    /// Boxed, since few ESIs ever have one.
    future: Option<Box<(Timestamp, T)>>,
}

impl<T> Staged<T> {
    pub(super) const fn new(current: T) -> Self {
        Self { current, future: None }
    }

    /// Returns the value whose place it took. A current value leaves the future one waiting.
    pub(super) fn set(
        &mut self,
        now: Timestamp,
        value: T,
        effective: Option<Timestamp>,
    ) -> Option<(Option<Timestamp>, T)> {
        match effective.filter(|time| now < *time) {
            Some(time) => {
                self.future.replace(Box::new((time, value))).map(|was| (Some(was.0), was.1))
            }
            None => Some((None, std::mem::replace(&mut self.current, value))),
        }
    }

    pub(super) fn future(&self) -> Option<&(Timestamp, T)> {
        self.future.as_deref()
    }

    /// Returns whether the future value's time had come.
    pub(super) fn promote(&mut self, now: Timestamp) -> bool {
        self.future
            .take_if(|future| future.0 <= now)
            .map(|future| self.current = future.1)
            .is_some()
    }
}
