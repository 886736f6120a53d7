//! Durable before acknowledged (promise 1), on the simulated disk.

use std::sync::Arc;

use smms_model::{CommandId, MeterId, ShareId};

use super::{
    history::{Contents, history},
    samples::*,
};
use crate::{Batch, MemoryDisk, Store, StoreError, memory::Dice};

const COMMITS: u32 = 24;
/// Far more than a history needs, so that a store that is stuck fails the test.
const MOST_CRASHES: u32 = 200;

fn disk_after(commits: &[(Batch, Contents)]) -> (MemoryDisk, Arc<dyn Store>) {
    let disk = MemoryDisk::default();
    let store = disk.open().unwrap();
    commits.iter().for_each(|(batch, _)| store.commit(batch).unwrap());
    (disk, store)
}

#[test]
fn a_crash_at_any_operation_leaves_a_commit_whole_or_absent() {
    let (history, mut dice) = (history(2, COMMITS), Dice(2));
    let (mut before, mut kept_unacknowledged) = (&Contents::default(), false);
    for (step, (batch, after)) in history.iter().enumerate() {
        for operation in 1.. {
            let at = format!("commit {step}, operation {operation}");
            let (disk, store) = disk_after(&history[..step]);
            disk.fail_after(operation);
            let acknowledged = store.commit(batch).is_ok();
            disk.power_cut(dice.below(usize::MAX) as u64);

            let store = disk.open().expect(&at);
            let found = Contents::of(&*store);
            assert!(found == *after || !acknowledged && found == *before, "{at}");
            if acknowledged {
                break;
            } else if found == *before {
                store.commit(batch).expect(&at);
                assert!(Contents::of(&*store) == *after, "{at}");
            } else {
                kept_unacknowledged = true;
            }
        }
        before = after;
    }
    assert!(kept_unacknowledged, "no crash fell between the last write and its sync");
}

#[test]
fn crash_after_crash_and_in_recovery_loses_nothing_acknowledged() {
    for seed in 0..12 {
        let (history, mut dice) = (history(seed, 2 * COMMITS), Dice(seed));
        let (disk, mut done) = (MemoryDisk::default(), 0);
        for _ in 0..MOST_CRASHES {
            disk.fail_after(dice.below(80) as u32);
            match disk.open() {
                Ok(store) => {
                    let found = Contents::of(&*store);
                    done += usize::from(found == history[done].1);
                    assert!(done == 0 || found == history[done - 1].1, "seed {seed}, at {done}");
                    let rest = history[done..].iter();
                    done += rest.take_while(|(batch, _)| store.commit(batch).is_ok()).count();
                }
                Err(error) => assert!(matches!(error, StoreError::Io { .. }), "{seed}: {error}"),
            }
            disk.power_cut(dice.below(usize::MAX) as u64);
            if done == history.len() {
                break;
            }
        }
        assert_eq!(done, history.len(), "seed {seed}");
        assert!(Contents::of(&*disk.open().unwrap()) == history[done - 1].1, "seed {seed}");
    }
}

/// A disk that has failed holds a commit still at each of its steps.
#[test]
fn readers_see_no_part_of_a_commit_before_it_is_durable() {
    let history = history(3, COMMITS / 2);
    for step in 1..history.len() {
        for operation in 1.. {
            let (disk, store) = disk_after(&history[..step]);
            disk.fail_after(operation);
            if store.commit(&history[step].0).is_ok() {
                break;
            }
            assert!(Contents::of(&*store) == history[step - 1].1, "{step}, {operation}");
        }
    }
}

#[test]
fn a_reader_keeps_its_files_while_commits_fold_them_away() {
    let history = history(4, 3 * COMMITS);
    let (early, late) = history.split_at(COMMITS as usize);
    let (_disk, store) = disk_after(early);
    let (mut late, mut pieces) = (late.iter(), 0);
    let mut visit = |_| {
        late.by_ref().for_each(|(batch, _)| store.commit(batch).unwrap());
        pieces += 1;
    };
    store.registry(&mut visit).unwrap();
    assert!(pieces > 1);
}

#[test]
fn a_commit_seen_after_a_kill_survives_a_power_cut() {
    for seed in 0..8 {
        let (disk, store) = disk_after(&[]);
        disk.fail_after(2);
        assert!(store.commit(&of_entries([accepted(1, [1].into())])).is_err());
        drop(store);
        disk.fail_after(u32::MAX);
        let by_key = || disk.open().unwrap().command_by_key(&admin(), &key(1)).unwrap();
        assert_eq!(by_key(), Some(CommandId(1)));
        disk.power_cut(seed);
        assert_eq!(by_key(), Some(CommandId(1)), "seed {seed}");
    }
}

#[test]
fn a_failed_commit_halts_the_store_though_the_disk_recovers() {
    let (disk, store) = disk_after(&[]);
    let batch = of_entries([accepted(1, [1].into())]);
    disk.fail_after(1);
    assert!(matches!(store.commit(&batch), Err(StoreError::Io { .. })));
    disk.fail_after(u32::MAX);
    assert!(matches!(store.commit(&batch), Err(StoreError::Halted)));
    assert!(matches!(store.take_leases(&[ShareId(0)]), Err(StoreError::Halted)));
    drop(store);
    disk.open().unwrap().commit(&batch).unwrap();
}

#[test]
fn a_store_from_before_a_power_cut_can_neither_read_nor_write() {
    let (disk, old) = disk_after(&[]);
    disk.power_cut(0);
    let _new = disk.open().unwrap();
    assert!(old.days(day(0), &[MeterId(0)]).is_err());
    assert!(old.take_leases(&[ShareId(0)]).is_err());
}
