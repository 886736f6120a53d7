//! Records to store. Each takes a `mark`, so that two versions differ.

use std::sync::Arc;

use smms_model::*;

use crate::{Batch, ShareWrite, Store};

pub(super) fn day(number: i32) -> Day {
    Day::from_number(20_000 + number)
}

pub(super) fn admin() -> smms_model::Caller {
    smms_model::Caller::person("admin".parse().unwrap(), smms_model::Scope::Fleet)
}

pub(super) fn key(command: u64) -> IdempotencyKey {
    format!("key-{command}").parse().unwrap()
}

fn nmi(id: u32) -> Nmi {
    format!("61{id:08}").parse().unwrap()
}

fn serial(id: u32) -> Serial {
    format!("M{id:09}").parse().unwrap()
}

pub(super) fn accepted(sequence: u64, targets: MeterSet) -> Entry {
    let time = day(0).start();
    let command = Command {
        id: CommandId(sequence),
        sender: admin(),
        instruction: Instruction::Check,
        priority: Priority::Normal,
        accepted: time,
        due: time,
        expires: time + Span::hours(1),
        groups: Vec::new(),
        targets,
        excluded: Vec::new(),
        key: Some((key(sequence), Digest([7; 32]))),
        reason: None,
        origin: smms_model::Origin::Caller,
        sample: MeterSet::new(),
        campaign: None,
        narrowed: false,
        untimed: Default::default(),
        oversight: Default::default(),
    };
    let change = Change::CommandAccepted(Arc::new(command));
    let account = smms_model::audit::Account::of(&change);
    Entry { sequence: Sequence(sequence), time, caller: admin(), change, account }
}

pub(super) fn whole(command: u64, open: MeterSet, earlier_pieces: u32) -> ProgressWrite {
    let live = !open.is_empty();
    let progress = Progress { due: true, open, ..Progress::default() };
    let piece = ProgressPiece { scope: None, progress };
    ProgressWrite { command: CommandId(command), earlier_pieces, piece, live }
}

pub(super) fn site(id: u32, mark: u32) -> (SiteId, Site) {
    let facts = SiteFacts { life_support: mark % 2 == 1, ..SiteFacts::default() };
    (SiteId(id), Site { nmi: nmi(id), facts: Dated::new(Arc::new(facts)) })
}

pub(super) fn meter(id: u32, mark: u32) -> (MeterId, Meter) {
    let (configuration, suffixes) = ("1ph".parse().unwrap(), vec!["E1".parse().unwrap()]);
    let spec = Spec::new(configuration, Switches::default(), IntervalLength::Five, suffixes, None);
    let spec = Arc::new(spec.unwrap());
    let facts = MeterFacts { site: SiteId(id), point: PointId(0), area: Area::Urban, spec };
    let meter = Meter {
        serial: serial(id),
        facts: Dated::new(facts),
        membership: Arc::new(Membership { version: mark, ..Membership::default() }),
        installed: day(0),
        registered: day(0).start(),
        removed: None,
    };
    (MeterId(id), meter)
}

pub(super) fn state(meter: u32, mark: u32) -> (MeterId, MeterState) {
    (MeterId(meter), MeterState { groups_confirmed: mark, ..MeterState::default() })
}

pub(super) fn read(meter: u32, day: Day, mark: u32) -> MeterDay {
    let (suffix, values) = ("E1".parse().unwrap(), [Some(mark.into()); 48]);
    let channel = ChannelDay::new(suffix, Unit::Wh, 0, IntervalLength::Thirty, values).unwrap();
    let (nmi, serial) = (nmi(meter), serial(meter));
    MeterDay {
        meter: MeterId(meter),
        nmi,
        serial,
        day,
        channels: vec![channel],
        source: smms_model::Source::Meter,
        reads: Vec::new(),
    }
}

pub(super) fn event(mark: u32) -> Event {
    Event {
        meter: MeterId(mark),
        nmi: nmi(mark),
        serial: serial(mark),
        log: Log::Han,
        reported: false,
        count: 1,
        time: day(0).start(),
        occurrence: Occurrence::Other { code: mark },
    }
}

/// A batch of one share, which has never been leased.
pub(super) fn of_share(time: Timestamp, fill: impl FnOnce(&mut ShareWrite)) -> Batch {
    let mut write = ShareWrite::default();
    fill(&mut write);
    Batch { time, shares: vec![write], ..Batch::default() }
}

pub(super) fn of_entries(entries: impl IntoIterator<Item = Entry>) -> Batch {
    Batch { entries: Vec::from_iter(entries), ..Batch::default() }
}

pub(super) fn all_events(store: &dyn Store, page_size: usize) -> Vec<StoredEvent> {
    let (mut events, mut start) = (Vec::new(), None);
    loop {
        let page = store.events(Day::MIN, start, page_size, &|_| true).unwrap();
        assert!(page.items.len() <= page_size);
        events.extend(page.items);
        start = page.next;
        if start.is_none() {
            return events;
        }
    }
}
