//! Seeded batches of every kind, and a plain model of what a store should then hold.

use std::collections::BTreeMap;

use smms_model::*;

use super::samples::*;
use crate::{Batch, ShareWrite, Store, memory::Dice};

const METERS: u32 = 60;
const DAYS: i32 = 3;
const SHARES: [ShareId; 2] = [ShareId(0), ShareId(9)];

/// Everything that can be read from a store.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Contents {
    entries: Vec<Entry>,
    sites: BTreeMap<SiteId, Site>,
    meters: BTreeMap<MeterId, Meter>,
    states: BTreeMap<MeterId, MeterState>,
    today: BTreeMap<ShareId, Day>,
    tallies: BTreeMap<(ShareId, TallyKey), Tally>,
    live: BTreeMap<(ShareId, CommandId), (Progress, u32)>,
    progress: BTreeMap<CommandId, Progress>,
    days: BTreeMap<(Day, MeterId), Vec<StoredDay>>,
    events: Vec<StoredEvent>,
    records: Vec<Record>,
}

impl Contents {
    pub(super) fn of(store: &dyn Store) -> Self {
        let mut found = Self {
            entries: store.journal(Sequence(0)..=Sequence(u64::MAX), usize::MAX).unwrap(),
            events: all_events(store, 97),
            records: store.records().unwrap(),
            ..Self::default()
        };
        found.entries.reverse();
        assert!(found.events.is_sorted_by(|a, b| a.position < b.position));
        found.events.iter_mut().for_each(|event| event.position = 0);
        store.registry(&mut |change| found.register(&change)).unwrap();
        store.meter_states(&mut |meter, state| _ = found.states.insert(meter, state)).unwrap();
        for share in SHARES {
            let snapshot = store.share(share).unwrap();
            found.today.extend(snapshot.today.map(|day| (share, day)));
            found.tallies.extend(snapshot.tallies.into_iter().map(|it| ((share, it.0), it.1)));
            found.live.extend(snapshot.live.into_iter().map(|it| ((share, it.0.id), (it.1, it.2))));
        }
        // One beyond the journal, to catch progress that came without its command.
        for command in (1..=found.entries.len() as u64 + 1).map(CommandId) {
            let progress = Some(store.progress(command, None).unwrap()).filter(|it| it.due);
            found.progress.extend(progress.map(|progress| (command, progress)));
        }
        for day in (0..DAYS).map(day) {
            for stored in store.days(day, &Vec::from_iter((0..METERS).map(MeterId))).unwrap() {
                found.days.entry((day, stored.data.meter)).or_default().push(stored);
            }
        }
        found
    }

    pub(super) fn in_whole_pieces(mut self) -> Self {
        self.live.values_mut().for_each(|(_, pieces)| *pieces = 1);
        self
    }

    fn register(&mut self, change: &RegistryChange) {
        self.sites.extend(change.sites.iter().cloned());
        self.meters.extend(change.meters.iter().cloned());
    }

    pub(super) fn apply(&mut self, batch: &Batch) {
        self.entries.extend(batch.entries.iter().cloned());
        for write in &batch.records {
            self.records = match write {
                RecordWrite::Put(record) => vec![record.clone()],
                RecordWrite::Delete(_) => Vec::new(),
            };
        }
        batch.registry.iter().for_each(|change| self.register(change));
        for write in &batch.shares {
            let (share, committed) = (write.share, batch.time);
            self.today.extend(write.today.map(|day| (share, day)));
            self.states.extend(write.meters.iter().cloned());
            self.tallies.extend(write.tallies.iter().map(|it| ((share, it.0), it.1)));
            self.events.extend(write.events.iter().map(|&event| StoredEvent {
                event,
                committed,
                position: 0,
            }));
            for data in write.days.iter().cloned() {
                let versions = self.days.entry((data.day, data.meter)).or_default();
                versions.push(StoredDay { data, version: versions.len() as u32 + 1, committed });
            }
            for written in &write.progress {
                let progress = self.progress.entry(written.command).or_default();
                progress.apply(written.piece.clone());
                let pieces = written.piece.scope.as_ref().map_or(0, |_| written.earlier_pieces) + 1;
                self.live.insert((share, written.command), (progress.clone(), pieces));
                self.live.retain(|it, _| written.live || it.1 != written.command);
            }
        }
    }

    /// A batch that may follow these contents.
    fn next_batch(&self, step: u32, dice: &mut Dice) -> Batch {
        let mut roll = |bound: u32| dice.below(bound as usize) as u32;
        let time = day(DAYS).start() + Span::hours(3 * i64::from(step));
        let mut batch = Batch { time, ..Batch::default() };
        let head = self.entries.len() as u64;
        batch.entries.extend((0..=roll(2)).map(|n| accepted(head + 1 + u64::from(n), [n].into())));
        if roll(3) == 0 {
            // Some in the first chunk, and some beyond it.
            let ids = [roll(8), roll(8), 600 * roll(3)];
            let sites = ids.map(|id| site(id, step)).into();
            let meters = ids.map(|id| meter(id, step)).into();
            batch.registry.push(RegistryChange { sites, meters, ..RegistryChange::default() });
        }

        if step % 4 < 3 {
            let signer =
                Record::Signer(Signer { name: admin().name, public_key: [step as u8; 32] });
            let write = if step % 4 == 2 { RecordWrite::Delete } else { RecordWrite::Put };
            batch.records.push(write(signer));
        }

        let share = SHARES[roll(2) as usize];
        let mut write = ShareWrite { share, ..ShareWrite::default() };
        write.today = (roll(3) == 0).then_some(time.day());
        let (first, many) = (roll(METERS), [1, 3, 40][roll(3) as usize]);
        let meters = || (first..first + many).map(|meter| meter % METERS);
        write.meters.extend(meters().map(|meter| state(meter, step)));
        write.events.extend((0..roll(many + 1)).map(|n| event(step * 100 + n)));
        for meter in meters().take(roll(many + 1) as usize) {
            write.days.push(read(meter, day(roll(DAYS as u32) as i32), step));
        }
        let (mut tally, level) = (Tally::default(), Level::RoutineRead);
        tally.0[0].add(Mark::Met, step.into());
        let key = TallyKey {
            day: time.day(),
            level,
            command: None,
            roles: smms_model::Roles::default(),
            area: Area::Urban,
            limits: [Span::hours(4); 2],
        };
        write.tallies.push((key, tally));

        // Now and then, too long for one part of a value.
        let size = if roll(8) == 0 { 2500 } else { 3 };
        write.progress.push(whole(head + 1, (0..size).map(|n| n * 2).collect(), 0));
        for (&(_, command), &(_, pieces)) in self.live.iter().filter(|it| it.0.0 == share) {
            let open = (0..roll(3)).collect();
            let mut next = whole(command.0, open, pieces);
            next.piece.scope = (roll(3) > 0).then(|| (0..3).collect());
            write.progress.push(next);
        }
        batch.shares.push(write);
        batch
    }
}

/// Each batch, with the contents after it.
pub(super) fn history(seed: u64, length: u32) -> Vec<(Batch, Contents)> {
    let (mut dice, mut contents) = (Dice(seed), Contents::default());
    let step = |step| {
        let batch = contents.next_batch(step, &mut dice);
        contents.apply(&batch);
        (batch, contents.clone())
    };
    (0..length).map(step).collect()
}
