//! What every store does, in memory, on disk and in PostgreSQL.

use std::sync::Arc;

use smms_model::*;

use super::{
    history::{Contents, history},
    samples::*,
};
use crate::{MemoryDisk, Result, Store, StoreError, disk, local::Tuning};

type Open<'a> = &'a dyn Fn() -> Result<Arc<dyn Store>>;

macro_rules! on_every_store {
    ($($test:ident,)*) => {
        mod in_memory {$(
            #[test]
            fn $test() {
                let disk = super::MemoryDisk::default();
                super::$test(&|| disk.open());
            }
        )*}
        mod on_disk {$(
            #[test]
            fn $test() {
                let dir = tempfile::tempdir().unwrap();
                super::$test(&|| crate::open(dir.path()));
            }
        )*}
        mod in_postgres {$(
            #[test]
            #[ignore = "needs PostgreSQL"]
            fn $test() {
                let server = crate::tests::postgres_server::Postgres::start();
                let url = server.url().parse().unwrap();
                super::$test(&|| Ok(std::sync::Arc::new(crate::Database::open(&url)?)));
            }
        )*}
    };
}

on_every_store! {
    what_is_committed_reads_back_across_restarts,
    a_batch_that_does_not_follow_the_head_changes_nothing,
    an_older_lease_is_fenced_even_after_a_restart,
    the_journal_reads_newest_first_within_its_range,
    a_key_belongs_to_its_caller,
    progress_merges_over_shares,
    the_registry_comes_in_order_and_in_pieces,
    days_come_in_the_order_asked_with_every_version,
    one_commit_may_touch_more_days_than_stay_open,
    events_page_across_days_of_commit,
    events_keep_their_order_when_the_clock_goes_back,
    a_made_up_cursor_is_refused,
    revisions_follow_the_order_of_commit,
    sheets_come_by_day_and_meter_and_leave_the_open_list_when_closed,
    every_part_of_a_day_reads_back,
    retention_deletes_only_what_it_names,
}

#[test]
fn folding_and_merging_real_files_loses_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let open = || disk::open_tuned(dir.path(), Tuning::SIMULATION);
    what_is_committed_reads_back_across_restarts(&open);

    let entries = std::fs::read_dir(dir.path().join("files")).unwrap();
    let names = Vec::from_iter(entries.map(|it| it.unwrap().file_name().into_string().unwrap()));
    for log in ["registry.", "meters.", "shares."] {
        let kept = Vec::from_iter(names.iter().filter_map(|name| name.strip_prefix(log)));
        assert!((1..=2).contains(&kept.len()) && !kept.contains(&"0"), "{names:?}");
    }
}

fn what_is_committed_reads_back_across_restarts(open: Open<'_>) {
    let mut expected = &Contents::default();
    let history = history(1, 60);
    for run in history.chunks(12) {
        let store = open().unwrap();
        assert_eq!(Contents::of(&*store), *expected);
        for (batch, after) in run {
            store.commit(batch).unwrap();
            assert_eq!(Contents::of(&*store), *after);
            expected = after;
        }
    }
}

fn a_batch_that_does_not_follow_the_head_changes_nothing(open: Open<'_>) {
    let store = open().unwrap();
    let entries = |list: &[u64]| of_entries(list.iter().map(|n| accepted(*n, [1].into())));
    store.commit(&entries(&[1])).unwrap();
    let before = Contents::of(&*store);
    for sequences in [&[1][..], &[3], &[2, 4]] {
        let mut batch = entries(sequences);
        batch.shares = of_share(batch.time, |write| write.events.push(event(1))).shares;
        assert!(matches!(store.commit(&batch), Err(StoreError::Conflict)));
    }
    assert_eq!(Contents::of(&*store), before);
    store.commit(&entries(&[2, 3])).unwrap();
}

fn an_older_lease_is_fenced_even_after_a_restart(open: Open<'_>) {
    let old = open().unwrap().take_leases(&[ShareId(3), ShareId(0)]).unwrap()[1];
    let store = open().unwrap();
    let new = store.take_leases(&[ShareId(0)]).unwrap()[0];
    let under = |epoch| store.commit(&of_share(day(0).start(), |write| write.epoch = epoch));
    assert!(new > old);
    assert!(matches!(under(old), Err(StoreError::Fenced(ShareId(0)))));
    under(new).unwrap();
}

fn the_journal_reads_newest_first_within_its_range(open: Open<'_>) {
    let store = open().unwrap();
    store.commit(&of_entries((1..=900).map(|n| accepted(n, [1].into())))).unwrap();
    let read = |first, last, limit| {
        let entries = store.journal(Sequence(first)..=Sequence(last), limit).unwrap();
        Vec::from_iter(entries.iter().map(|entry| entry.sequence.0))
    };
    assert_eq!(read(0, u64::MAX, 2), [900, 899]);
    assert_eq!(read(899, u64::MAX, 5), [900, 899]);
    assert_eq!(read(20, 880, 1000), Vec::from_iter((20..=880).rev()));
    assert!((1..=900).all(|n| read(n, n, 1) == [n]));
    assert!([read(901, 999, 5), read(9, 8, 5), read(1, 9, 0)].iter().all(Vec::is_empty));
}

fn a_key_belongs_to_its_caller(open: Open<'_>) {
    open().unwrap().commit(&of_entries([accepted(1, [1].into())])).unwrap();
    let store = open().unwrap();
    assert_eq!(store.command_by_key(&admin(), &key(1)).unwrap(), Some(CommandId(1)));
    assert_eq!(store.command_by_key(&admin(), &key(2)).unwrap(), None);
    assert_eq!(
        store
            .command_by_key(
                &smms_model::Caller { name: "other".parse().unwrap(), ..admin() },
                &key(1)
            )
            .unwrap(),
        None
    );
}

fn progress_merges_over_shares(open: Open<'_>) {
    let store = open().unwrap();
    let mut batch = of_entries([accepted(1, (0..2).collect())]);
    for share in 0..2 {
        let progress = vec![whole(1, [share.into()].into(), 0)];
        batch.shares.push(crate::ShareWrite { share: ShareId(share), progress, ..<_>::default() });
    }
    store.commit(&batch).unwrap();
    assert_eq!(store.progress(CommandId(1), None).unwrap().open, [0, 1].into());
    assert_eq!(store.progress(CommandId(1), Some(ShareId(1))).unwrap().open, [1].into());
    assert_eq!(store.share(ShareId(1)).unwrap().live[0].1.open, [1].into());
}

fn the_registry_comes_in_order_and_in_pieces(open: Open<'_>) {
    let point = Point { name: "north".parse().unwrap(), roster_version: Sequence(1) };
    let mut expected = RegistryChange {
        points: vec![(PointId(0), point)],
        groups: vec![(GroupId(0), Group { name: "hot-water".parse().unwrap(), owner: None })],
        sites: (0..1500).map(|id| site(id, 0)).collect(),
        meters: (0..1500).map(|id| meter(id, 0)).collect(),
        ..RegistryChange::default()
    };
    let later = RegistryChange { meters: vec![meter(700, 1)], ..RegistryChange::default() };
    let mut batch = of_entries([accepted(1, [1].into())]);
    batch.registry = vec![expected.clone(), later];
    expected.meters[700] = meter(700, 1);
    open().unwrap().commit(&batch).unwrap();

    let mut registry = Registry::default();
    let mut visit = |piece: RegistryChange| {
        assert!(piece.sites.len() + piece.meters.len() < 1000);
        registry.apply(&piece);
    };
    open().unwrap().registry(&mut visit).unwrap();
    assert!(registry.meters().iter().eq(expected.meters.iter().map(|it| &it.1)));
    assert!(registry.sites().iter().eq(expected.sites.iter().map(|it| &it.1)));
    assert_eq!((registry.points().len(), registry.groups().len()), (1, 1));
}

fn days_come_in_the_order_asked_with_every_version(open: Open<'_>) {
    let store = open().unwrap();
    // Enough for a run on disk, with one meter whose versions span several of its blocks.
    for (mark, meters) in [(1, 0..9000), (2, 1000..9000), (3, 5..6)] {
        let reads = meters.rev().chain([2000; 300]).map(|meter| read(meter, day(0), mark));
        store.commit(&of_share(day(1).start(), |write| write.days.extend(reads))).unwrap();
    }
    let found = store.days(day(0), &[8999, 9000, 5, 0].map(MeterId)).unwrap();
    let expected = [(8999, 1, 1), (8999, 2, 2), (5, 1, 1), (5, 2, 3), (0, 1, 1)];
    let stored = |(meter, version, mark)| StoredDay {
        data: read(meter, day(0), mark),
        version,
        committed: day(1).start(),
    };
    assert_eq!(found, expected.map(stored));
    assert_eq!(store.days(day(0), &[MeterId(2000)]).unwrap().len(), 902);
    assert_eq!(store.days(day(1), &[MeterId(5)]).unwrap(), []);
}

fn one_commit_may_touch_more_days_than_stay_open(open: Open<'_>) {
    let reads = || (0..140).map(|number| read(1, day(number), 1));
    open().unwrap().commit(&of_share(day(140).start(), |it| it.days.extend(reads()))).unwrap();
    let store = open().unwrap();
    assert!(reads().all(|read| store.days(read.day, &[read.meter]).unwrap()[0].data == read));
}

fn commit_events(store: &dyn Store, on: Day, marks: std::ops::Range<u32>) {
    store.commit(&of_share(on.start(), |write| write.events.extend(marks.map(event)))).unwrap();
}

fn marks(events: &[StoredEvent]) -> Vec<u32> {
    events.iter().map(|stored| stored.event.meter.0).collect()
}

fn events_page_across_days_of_commit(open: Open<'_>) {
    let store = open().unwrap();
    commit_events(&*store, day(0), 0..300);
    commit_events(&*store, day(5), 300..310);
    for page_size in [7, 256, 300, 1000] {
        assert_eq!(marks(&all_events(&*store, page_size)), Vec::from_iter(0..310));
    }
    let page = store.events(day(1), None, 10, &|it| it.event.meter.0 % 5 == 0).unwrap();
    assert_eq!((marks(&page.items), page.next), (vec![300, 305], None));
}

fn events_keep_their_order_when_the_clock_goes_back(open: Open<'_>) {
    commit_events(&*open().unwrap(), day(5), 0..1);
    let store = open().unwrap();
    commit_events(&*store, day(4), 1..2);
    assert_eq!(marks(&all_events(&*store, 10)), [0, 1]);
}

fn a_made_up_cursor_is_refused(open: Open<'_>) {
    let store = open().unwrap();
    commit_events(&*store, day(0), 0..2);
    let from = |start| store.events(day(0), start, 1, &|_| true);
    let real = from(None).unwrap().next.unwrap();
    let near = (1..64).map(|bit| real ^ 1 << bit).chain((1..200).map(|by| real + (by << 8)));
    let first = from(None).unwrap().items[0].position;
    for cursor in near.chain([0, 1, u64::MAX]).filter(|it| *it != first) {
        assert!(matches!(from(Some(cursor)), Err(StoreError::BadCursor)), "{cursor}");
    }
}

#[test]
fn a_second_opener_of_a_disk_is_told_that_the_store_is_in_use() {
    let (disk, dir) = (MemoryDisk::default(), tempfile::tempdir().unwrap());
    for open in [&(|| disk.open()) as Open<'_>, &|| crate::open(dir.path())] {
        let first = open().unwrap();
        assert!(matches!(open(), Err(StoreError::InUse(_))));
        drop(first);
        open().unwrap();
    }
}

fn every_part_of_a_day_reads_back(open: Open<'_>) {
    let plain = read(1, day(0), 300);
    let channel = || plain.channels[0].clone();
    let gaps = (0..288).map(|it| (it % 7 > 0).then_some(it * it * it));
    let mut flagged =
        ChannelDay::new("Q1".parse().unwrap(), Unit::Varh, -3, IntervalLength::Five, gaps).unwrap();
    flagged.flag(
        Span::ZERO,
        Span::hours(1),
        Quality { flag: Flag::Actual, method: None, reason: Some(79) },
    );
    let imported = channel()
        .with_provenance(Some(Provenance { register: "it's".into(), ..Provenance::default() }));
    let days = vec![
        MeterDay {
            channels: vec![flagged, channel().with_register(Some(u64::MAX))],
            ..plain.clone()
        },
        MeterDay { channels: Vec::new(), source: Source::Person(Sequence(4)), ..plain.clone() },
        MeterDay {
            channels: vec![imported],
            source: Source::Import(Sequence(5)),
            meter: MeterId::history_of(SiteId(1)),
            ..plain.clone()
        },
    ];
    open().unwrap().commit(&crate::Batch { days: days.clone(), ..Default::default() }).unwrap();
    let found = open().unwrap().days(day(0), &[MeterId(1), days[2].meter]).unwrap();
    assert_eq!(Vec::from_iter(found.into_iter().map(|it| it.data)), days);
}

fn retention_deletes_only_what_it_names(open: Open<'_>) {
    let store = open().unwrap();
    for number in 1..=3 {
        let mut batch = of_share(day(number).start(), |it| {
            (it.events, it.days) = (vec![event(number as u32)], vec![read(1, day(number), 0)]);
            it.progress.push(whole(number as u64, MeterSet::new(), 0));
        });
        batch.entries.push(accepted(number as u64, [1].into()));
        store.commit(&batch).unwrap();
    }
    let second = store.revisions(FeedPosition::default(), 9).unwrap()[1].next;
    let discard = crate::Discard {
        days: vec![day(1), day(2), day(7)],
        events_before: day(3),
        revisions_before: (day(2), second),
        commands: vec![CommandId(2)],
        keys: vec![(admin(), key(1), CommandId(1)), (admin(), key(2), CommandId(9))],
    };
    let days = vec![read(2, day(2), 0)];
    store
        .commit(&crate::Batch {
            time: day(3).start(),
            discard: Some(discard),
            days,
            ..Default::default()
        })
        .unwrap();
    assert_eq!(store.stored_days(Day::MIN).unwrap(), [day(2), day(3)]);
    assert_eq!(
        [1, 2, 7].map(|it| store.deleted_days().unwrap().contains(day(it))),
        [true, false, false]
    );
    assert_eq!([1, 2].map(|it| store.days(day(it), &[MeterId(1)]).unwrap().len()), [0, 1]);
    assert_eq!(marks(&all_events(&*store, 9)), [3]);
    assert_eq!(
        [FeedPosition::default(), second].map(|it| store.revisions(it, 9).unwrap().len()),
        [3, 2]
    );
    assert_eq!(store.kept_commands(CommandId(0), 9).unwrap(), [1, 3].map(CommandId));
    assert_eq!(
        [1, 2].map(|it| store.command_by_key(&admin(), &key(it)).unwrap()),
        [None, Some(CommandId(2))]
    );
}

fn sheets_come_by_day_and_meter_and_leave_the_open_list_when_closed(open: Open<'_>) {
    use smms_model::{Check, Exception, ExceptionState, Fault, Sheet};
    let sheet = |meter, number, state| {
        let smms_model::MeterDay { meter, nmi, serial, day, .. } = read(meter, day(number), 0);
        let fault = Fault {
            check: Check::Zeros,
            suffix: None,
            minutes: Vec::new(),
            description: "Idle.".into(),
        };
        Sheet {
            day,
            meter,
            nmi,
            serial,
            exceptions: vec![Exception { fault, raised: day.end(), state, decision: None }],
        }
    };
    let [first, second, third] =
        [(300, 1), (2, 2), (256, 2)].map(|(meter, day)| sheet(meter, day, ExceptionState::Open));
    let closed = sheet(2, 2, ExceptionState::Accepted);
    for sheets in [vec![third.clone(), second, first.clone()], vec![closed.clone()]] {
        let mut batch = of_share(day(5).start(), |_| {});
        batch.sheets = sheets;
        open().unwrap().commit(&batch).unwrap();
    }
    let listed = |open_only, limit| {
        open()
            .unwrap()
            .sheets((day(1), MeterId(0))..=(day(2), MeterId(256)), open_only, limit)
            .unwrap()
    };
    assert_eq!(listed(false, 2), [first.clone(), closed]);
    assert_eq!(listed(true, 9), [first, third]);
}

fn revisions_follow_the_order_of_commit(open: Open<'_>) {
    let store = open().unwrap();
    assert_eq!(store.revisions_end().unwrap(), FeedPosition::default());
    // The clock goes on by a day, and then back by two.
    for (meter, today) in [(1, 5), (2, 6), (3, 4)] {
        let mut batch = of_share(day(today).start(), |it| it.days.push(read(meter, day(1), 0)));
        batch.days.push(read(meter + 10, day(1), 0));
        store.commit(&batch).unwrap();
    }
    drop(store);
    let store = open().unwrap();
    let (mut from, mut found) = (FeedPosition::default(), Vec::new());
    while let Some(revision) = store.revisions(from, 1).unwrap().pop() {
        assert!(revision.next > from && revision.day == day(1));
        from = revision.next;
        found.extend(revision.meters);
    }
    assert_eq!((found, from), (vec![1, 11, 2, 12, 3, 13], store.revisions_end().unwrap()));
    let given = store.revisions(FeedPosition::default(), 9).unwrap();
    let is_made_up = |place: &u64| given.iter().all(|it| it.next.0 != *place);
    for made_up in [from.0 - 1, from.0 + 1, u64::MAX].into_iter().filter(is_made_up) {
        let refused = store.revisions(FeedPosition(made_up), 1);
        assert!(matches!(refused, Err(StoreError::BadCursor)), "{refused:?}");
    }
}
