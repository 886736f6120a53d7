//! Folds a meter's repeats of one event into counts, so that they bury nothing else.

use rustc_hash::FxHashMap;
use smms_model::{Event, Likeness, MeterId, Span, Timestamp};

use crate::{Context, Engine, engine::Timer};

/// This many alike within `WINDOW` are stored one by one, and further ones are counted.
const STORED_SINGLY: u32 = 10;
const WINDOW: Span = Span::minutes(10);
/// A count is stored after this long, so that someone who follows a storm sees it go on.
const FOLD_FOR: Span = Span::minutes(1);
/// A few megabytes. Forgetting costs only a few more events stored singly.
const MAX_WATCHED: usize = 50_000;

/// For each meter and likeness, when its window began and how many it has had.
pub(crate) type Storms = FxHashMap<(MeterId, Likeness), (Timestamp, u32)>;

impl Engine {
    pub(crate) fn store_event(&mut self, cx: Context<'_>, event: Event) {
        if !event.occurrence.folds() {
            return self.output.events.push(event);
        }
        let like = event.occurrence.likeness();
        if self.storms.len() >= MAX_WATCHED {
            self.storms.clear();
        }
        let alike = |other: &Event| other.occurrence.likeness() == like;
        let (began, count) = self.storms.entry((event.meter, like)).or_insert((event.time, 0));
        if !(*began - WINDOW..=*began + WINDOW).contains(&event.time) {
            (*began, *count) = (event.time, 0);
        }
        *count = count.saturating_add(1);
        if *count <= STORED_SINGLY {
            self.unfold(event.meter, alike);
            return self.output.events.push(event);
        }
        let folds = &mut self.meters.edit(event.meter).notes_mut().folds;
        if let Some(fold) = folds.iter_mut().find(|fold| alike(fold)) {
            *fold = Event { count: fold.count.saturating_add(event.count), ..event };
        } else {
            folds.push(event);
            self.timers.insert((cx.now + FOLD_FOR, Timer::Notes(event.meter)));
        }
    }

    /// Stores the meter's counts that `picks` picks.
    pub(crate) fn unfold(&mut self, meter: MeterId, picks: impl Fn(&Event) -> bool) {
        if self.meters.get(meter).notes().folds.iter().any(&picks) {
            let folds = &mut self.meters.edit(meter).notes_mut().folds;
            self.output.events.extend(folds.extract_if(.., |fold| picks(fold)));
        }
    }
}
