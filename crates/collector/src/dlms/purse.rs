//! The invocation counters that a meter's lines draw on.

use std::{
    ops::Range,
    sync::{Arc, Mutex},
    time::Duration,
};

use smms_model::Serial;
use tokio::time::sleep;

use super::lock;
use crate::Lender;

/// After a restore, the node has a few more counters each second.
const COUNTER_PAUSE: Duration = Duration::from_millis(500);
/// With the pauses, well within the wait for an answer.
const COUNTER_TRIES: u32 = 6;

/// Its counters only ever rise.
#[derive(Clone, Default)]
pub(super) struct Purse {
    pub(super) counters: Arc<Mutex<Range<u32>>>,
    /// Where more come from.
    pub(super) lender: Option<(Arc<dyn Lender>, Serial)>,
}

impl Purse {
    pub(super) fn next(&self) -> u32 {
        lock(&self.counters).start
    }

    pub(super) fn is_empty(&self) -> bool {
        lock(&self.counters).is_empty()
    }

    pub(super) fn add(&self, lent: Range<u32>) {
        let mut own = lock(&self.counters);
        *own = own.start.max(lent.start)..lent.end;
    }

    /// Passes over the counters up to `used`. Returns whether any are left.
    pub(super) fn skip_to(&self, used: u32) -> bool {
        let mut own = lock(&self.counters);
        let is_left = used.checked_add(1).is_some_and(|next| next < own.end);
        if is_left {
            own.start = own.start.max(used + 1);
        }
        is_left
    }

    pub(super) async fn take(&self) -> Option<u32> {
        for tries in 0..COUNTER_TRIES {
            if let Some(counter) = lock(&self.counters).next() {
                return Some(counter);
            }
            if tries > 0 {
                sleep(COUNTER_PAUSE).await;
            }
            let (lender, serial) = self.lender.as_ref()?;
            self.add(Lender::borrow(&**lender, *serial, Some(None)).await.ok()?.counters);
        }
        lock(&self.counters).next()
    }
}
