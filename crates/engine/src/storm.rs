//! Folds a meter's repeats of one event into counts, so that they bury nothing else.

use rustc_hash::FxHashMap;
use smms_model::{Event, EventKind, MeterId, Occurrence, Span, SupplyCause, Timestamp};

use crate::{Context, Engine, engine::Timer};

/// This many alike within `WINDOW` are stored one by one, and further ones are counted.
const STORED_SINGLY: u32 = 10;
const WINDOW: Span = Span::minutes(10);
/// A count is stored after this long, so that someone who follows a storm sees it go on.
const FOLD_FOR: Span = Span::minutes(1);
/// A few megabytes. Forgetting costs only a few more events stored singly.
const MAX_WATCHED: usize = 50_000;

/// What makes two events alike. Tampers and flags of different sorts are not.
type Sort = (EventKind, u32);

/// For each meter and sort, when its window began and how many it has had.
pub(crate) type Storms = FxHashMap<(MeterId, Sort), (Timestamp, u32)>;

/// `None` for what is never folded: outages, and what commands did.
fn sort_of(occurrence: Occurrence) -> Option<Sort> {
    use EventKind as Kind;
    let kind = occurrence.kind();
    let exempt =
        matches!(occurrence, Occurrence::SupplyChanged { cause: SupplyCause::Command, .. })
            || matches!(
                kind,
                Kind::SupplyLost
                    | Kind::SupplyRestored
                    | Kind::OverrideStarted
                    | Kind::OverrideEnded
                    | Kind::EmergencyLimitStarted
                    | Kind::EmergencyLimitEnded
                    | Kind::HanOverrideStarted
                    | Kind::HanOverrideEnded
                    | Kind::RegistersReset
                    | Kind::SettingsChanged
                    | Kind::SoftwareUpgrade
                    | Kind::EsiUpgrade
            );
    let detail = match occurrence {
        Occurrence::Signal(signal) => signal as u32,
        // Few enough that a meter's folds stay bounded, whatever codes it makes up.
        Occurrence::MeterFlag { code, .. } | Occurrence::Other { code } => code % 16,
        _ => 0,
    };
    (!exempt).then_some((kind, detail))
}

impl Engine {
    pub(crate) fn store_event(&mut self, cx: Context<'_>, event: Event) {
        let Some(sort) = sort_of(event.occurrence) else { return self.output.events.push(event) };
        if self.storms.len() >= MAX_WATCHED {
            self.storms.clear();
        }
        let alike = |other: &Event| sort_of(other.occurrence) == Some(sort);
        let (began, count) = self.storms.entry((event.meter, sort)).or_insert((event.time, 0));
        if event.time - *began > WINDOW {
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
