//! The time that a server or a collector passes to its decisions.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use smms_model::Timestamp;
use tokio::sync::watch;

/// Timers count on the monotonic clock, so a sleeper looks this often for a step of the
/// system's clock.
const RECHECK: Duration = Duration::from_secs(1);

/// The wall clock, or one that a [`Stepper`] moves. Clones show the same time.
#[derive(Clone, Debug)]
pub struct Clock {
    /// `None` on the wall clock.
    stepped: watch::Sender<Option<Timestamp>>,
}

/// Moves a stepped clock. If it is dropped and not released, the clock stands still.
#[derive(Debug)]
pub struct Stepper(Clock);

impl Clock {
    /// The system's clock.
    pub fn wall() -> Self {
        Self { stepped: watch::Sender::new(None) }
    }

    /// A clock that stands at `start` until it is moved. It is for the demo, never for `serve`.
    pub fn stepped(start: Timestamp) -> (Self, Stepper) {
        let clock = Self { stepped: watch::Sender::new(Some(start)) };
        (clock.clone(), Stepper(clock))
    }

    pub fn now(&self) -> Timestamp {
        self.stepped.borrow().unwrap_or_else(wall_time)
    }

    /// Returns once `now()` has reached `time`. It is safe to cancel.
    pub async fn sleep_until(&self, time: Timestamp) {
        let mut steps = self.stepped.subscribe();
        let reached = steps.wait_for(|stepped| stepped.is_none_or(|now| now >= time)).await;
        if reached.is_ok_and(|stepped| stepped.is_some()) {
            return;
        }
        loop {
            let left = (time - wall_time()).to_duration();
            if left.is_zero() {
                return;
            }
            tokio::time::sleep(left.min(RECHECK)).await;
        }
    }
}

impl Stepper {
    /// Moves the clock on and wakes its sleepers. An earlier time changes nothing.
    pub fn advance_to(&self, time: Timestamp) {
        self.0.stepped.send_modify(|stepped| *stepped = (*stepped).max(Some(time)));
    }

    /// From now on the clock is the wall clock.
    pub fn release(self) {
        self.0.stepped.send_replace(None);
    }
}

fn wall_time() -> Timestamp {
    let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    Timestamp::from_millis(since_1970.as_millis().try_into().unwrap_or(i64::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: i64) -> Timestamp {
        Timestamp::from_millis(millis)
    }

    #[tokio::test]
    async fn a_sleeper_wakes_when_the_clock_is_stepped_to_its_time() {
        let (clock, stepper) = Clock::stepped(at(0));
        let sleeper = clock.clone();
        let sleeper = tokio::spawn(async move { sleeper.sleep_until(at(100)).await });
        stepper.advance_to(at(99));
        tokio::task::yield_now().await;
        assert!(!sleeper.is_finished());
        stepper.advance_to(at(100));
        sleeper.await.unwrap();
        stepper.advance_to(at(50));
        assert_eq!(clock.now(), at(100));
    }

    #[tokio::test]
    async fn a_released_clock_is_the_wall_clock_for_its_sleepers_too() {
        let (clock, stepper) = Clock::stepped(at(0));
        let before = Clock::wall().now();
        tokio::join!(clock.sleep_until(before), async { stepper.release() });
        assert!(clock.now() >= before);
    }
}
