//! How a point's slots are shared, so that urgent work finds room (promise 7).

/// A quarter of the slots stay free, so a reconnect never waits behind the night's reads.
const BULK_SHARE_PERCENT: u32 = 75;
/// A silent meter holds a slot for a whole time-out. Retries get only half of the
/// slots, so silent meters never hold up a reachable one.
const RETRY_SHARE_PERCENT: u32 = 50;
/// A block holds its slot many times as long as a command, and an upgrade goes on for days.
const TRANSFER_SHARE_PERCENT: u32 = 50;
/// An eighth of the slots are for high priority alone, however large a normal command is.
const HIGH_ONLY_DIVISOR: u32 = 8;
/// With fewer slots than this, none is set aside for the background.
const SLOTS_TO_SPARE_ONE: u32 = 4;
/// On such a point the background gets a turn after this many of the callers'.
const CALLERS_TURNS: u32 = 8;
/// A command waits for its meter's exchange to end. So however many slots there are, only one
/// meter in this many is busy with the background. At 3 s an exchange, all are read in 13 minutes.
const METERS_PER_BACKGROUND_SLOT: u64 = 256;
/// A smaller fleet has this many between its points, which keeps a collector and the disk busy.
const LEAST_BACKGROUND_IN_FLEET: u64 = 4096;
const LEAST_BACKGROUND_AT_POINT: u64 = 12;

/// Each class is held to its own cap and to those of the classes before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class {
    High,
    Normal,
    Bulk,
    Retry,
}

/// The slot that an order holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot {
    pub(crate) class: Class,
    /// The system's own work, not a caller's.
    pub(crate) background: bool,
    pub(crate) transfer: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Slots {
    caps: [u32; 4],
    /// For each class, the slots held by it and by those after it.
    used: [u32; 4],
    background: u32,
    background_retries: u32,
    background_cap: u32,
    transfers: u32,
    transfer_cap: u32,
    /// Slots taken by callers since the background last took one.
    callers_turns: u32,
}

impl Slots {
    pub(crate) fn new(count: u32) -> Self {
        let high_only = (count / HIGH_ONLY_DIVISOR).max(1);
        let share = |percent: u32| count * percent / 100;
        let caps = [
            count,
            count.saturating_sub(high_only),
            share(BULK_SHARE_PERCENT),
            share(RETRY_SHARE_PERCENT),
        ];
        let transfer_cap = share(TRANSFER_SHARE_PERCENT).max(1);
        Self { caps: caps.map(|cap| cap.max(1)), transfer_cap, ..Self::default() }
    }

    /// Any work may fill them.
    pub(crate) fn unreserved(count: u32) -> Self {
        Self { caps: [count; 4], transfer_cap: count, ..Self::default() }
    }

    /// For a point with `meters` of the fleet's.
    pub(crate) fn fit_background(&mut self, meters: u64, fleet: u64) {
        let in_fleet = (fleet / METERS_PER_BACKGROUND_SLOT).max(LEAST_BACKGROUND_IN_FLEET);
        let cap = (in_fleet * meters / fleet.max(1)).max(LEAST_BACKGROUND_AT_POINT);
        self.background_cap = u32::try_from(cap).unwrap_or(u32::MAX);
    }

    pub(crate) fn has_room_for_background(&self) -> bool {
        self.background < self.background_cap && self.has_room(Class::Bulk, false)
    }

    pub(crate) fn has_room_for_background_retry(&self) -> bool {
        self.background_retries < self.of_background(RETRY_SHARE_PERCENT)
            && self.has_room(Class::Retry, false)
    }

    pub(crate) fn has_room_for_transfer(&self) -> bool {
        self.transfers < self.transfer_cap.min(self.of_background(TRANSFER_SHARE_PERCENT))
    }

    /// As much of the background's cap as this share of the slots is of the bulk's.
    fn of_background(&self, percent: u32) -> u32 {
        self.background_cap.saturating_mul(percent) / BULK_SHARE_PERCENT
    }

    pub(crate) fn count(&self) -> u32 {
        self.caps[0]
    }

    pub(crate) fn in_use(&self) -> u32 {
        self.used[0]
    }

    /// While background work waits with none under way, callers below high priority
    /// leave it one slot, so that it does not starve.
    pub(crate) fn has_room(&self, class: Class, background_waits: bool) -> bool {
        let starving = background_waits && self.background == 0 && class != Class::High;
        let owed = self.count() >= SLOTS_TO_SPARE_ONE || self.callers_turns >= CALLERS_TURNS;
        let spare = u32::from(starving && owed);
        (0..=class as usize).all(|index| self.used[index] + spare < self.caps[index])
    }

    pub(crate) fn take(&mut self, slot: Slot) {
        self.used[..=slot.class as usize].iter_mut().for_each(|used| *used += 1);
        self.background += u32::from(slot.background);
        self.background_retries += u32::from(slot.background && slot.class == Class::Retry);
        self.transfers += u32::from(slot.transfer);
        self.callers_turns = if slot.background { 0 } else { self.callers_turns.saturating_add(1) };
    }

    pub(crate) fn give_back(&mut self, slot: Slot) {
        self.used[..=slot.class as usize].iter_mut().for_each(|used| *used -= 1);
        self.background -= u32::from(slot.background);
        self.background_retries -= u32::from(slot.background && slot.class == Class::Retry);
        self.transfers -= u32::from(slot.transfer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(slots: &mut Slots, class: Class, background_waits: bool) -> u32 {
        let before = slots.in_use();
        while slots.has_room(class, background_waits) {
            slots.take(Slot { class, background: false, transfer: false });
        }
        slots.in_use() - before
    }

    #[test]
    fn each_class_leaves_room_for_those_above_it() {
        let classes = [Class::Retry, Class::Bulk, Class::Normal, Class::High];
        let mut slots = Slots::new(16);
        assert_eq!(classes.map(|class| fill(&mut slots, class, false)), [8, 4, 2, 2]);
        assert_eq!(classes.map(|class| fill(&mut Slots::new(1), class, true)), [1; 4]);
    }

    #[test]
    fn few_of_a_large_fleet_are_busy_with_the_background_and_silent_ones_leave_room() {
        let busy = |meters, fleet, class| {
            let mut slots = Slots::new(10_000);
            slots.fit_background(meters, fleet);
            while slots.has_room_for_background()
                && (class == Class::Bulk || slots.has_room_for_background_retry())
            {
                slots.take(Slot { class, background: true, transfer: false });
            }
            slots.in_use()
        };
        assert_eq!([Class::Bulk, Class::Retry].map(|it| busy(2500, 1_000_000, it)), [12, 8]);
        assert_eq!(busy(2500, 10_000, Class::Bulk), 1024);
        assert_eq!(busy(1_280_000, 5_000_000, Class::Bulk), 4999);
    }

    #[test]
    fn a_large_command_leaves_a_slot_for_the_background() {
        let mut slots = Slots::new(16);
        assert_eq!(fill(&mut slots, Class::Normal, true), 13);
        assert!(slots.has_room(Class::Bulk, false));
    }
}
