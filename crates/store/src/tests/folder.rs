//! What a real folder holds, and what happens when it is damaged.

use std::{fs, path::PathBuf};

use smms_model::{MeterId, MeterSet};
use tempfile::{TempDir, tempdir};

use super::samples::*;
use crate::{StoreError, open, table::encode};

/// A closed store with two reads and two events, and the path of the file of that `kind`.
fn folder(kind: &str) -> (TempDir, PathBuf) {
    let dir = tempdir().unwrap();
    let batch = of_share(day(0).start(), |write| {
        write.days.extend([read(0, day(0), 1), read(1, day(0), 1)]);
        write.events.extend([event(0), event(1)]);
    });
    open(dir.path()).unwrap().commit(&batch).unwrap();
    let path = dir.path().join(format!("files/{}.{kind}", day(0)));
    (dir, path)
}

/// Flips each byte in turn, and expects `read` to name the file and a frame that starts before it.
fn flip_each_byte(path: &PathBuf, read: impl Fn() -> Option<StoreError>) {
    let sound = fs::read(path).unwrap();
    // Backwards, since a sound index at the end of the file would be kept in memory.
    for at in (0..sound.len()).rev() {
        let mut bytes = sound.clone();
        bytes[at] ^= 0x10;
        fs::write(path, bytes).unwrap();
        let error = read();
        assert!(
            matches!(&error, Some(StoreError::Damaged { file, offset, .. })
                if file == path && *offset <= at as u64),
            "byte {at}: {error:?}"
        );
    }
}

#[test]
fn a_flipped_byte_among_reads_is_named_and_never_served() {
    let (dir, path) = folder("reads");
    let store = open(dir.path()).unwrap();
    flip_each_byte(&path, || store.days(day(0), &[MeterId(0), MeterId(1)]).err());
}

#[test]
fn a_flipped_byte_among_events_is_not_blamed_on_the_cursor() {
    let (dir, path) = folder("events");
    let store = open(dir.path()).unwrap();
    let cursor = store.events(day(0), None, 1, &|_| true).unwrap().next;
    flip_each_byte(&path, || store.events(day(0), cursor, 1, &|_| true).err());
}

#[test]
fn a_file_shorter_than_was_committed_is_named() {
    let (dir, path) = folder("reads");
    fs::write(&path, "short").unwrap();
    let error = open(dir.path()).err().unwrap().to_string();
    assert!(error.starts_with(&format!("{} is damaged at offset 5", path.display())), "{error}");
}

#[test]
fn losing_the_state_does_not_cost_the_files_too() {
    let (dir, path) = folder("reads");
    fs::remove_dir_all(dir.path().join("state")).unwrap();
    assert!(matches!(open(dir.path()), Err(StoreError::DamagedState(_))));
    assert!(path.exists());
}

#[test]
fn a_flipped_byte_in_sleds_log_never_passes_for_a_crash() {
    let mut refused = 0;
    for eighth in 1..8 {
        let (dir, path) = folder("reads");
        let store = open(dir.path()).unwrap();
        for meter in 2..30 {
            let read = |write: &mut crate::ShareWrite| write.days.push(read(meter, day(0), 1));
            store.commit(&of_share(day(0).start(), read)).unwrap();
        }
        drop(store);
        let (log, length) = (dir.path().join("state/db"), path.metadata().unwrap().len());
        let mut bytes = fs::read(&log).unwrap();
        let used = bytes.iter().rposition(|byte| *byte != 0).unwrap();
        bytes[used * eighth / 8] ^= 0x10;
        fs::write(&log, bytes).unwrap();
        // Twice, as the first try must not make the damage look like history.
        match open(dir.path()).or_else(|_| open(dir.path())) {
            Ok(store) => assert_eq!(store.days(day(0), &[MeterId(29)]).unwrap().len(), 1),
            Err(error) => {
                refused += 1;
                assert!(error.to_string().contains("Restore a backup"), "{error}");
                assert_eq!(path.metadata().unwrap().len(), length);
                fs::remove_file(dir.path().join("state/witness")).unwrap();
                assert!(!matches!(open(dir.path()), Err(StoreError::LostCommits { .. })));
            }
        }
    }
    assert!(refused > 0);
}

#[test]
fn a_store_that_could_not_be_restored_is_not_backed_up() {
    let dir = tempdir().unwrap();
    for (batch, _) in super::history::history(0, 30) {
        open(dir.path()).unwrap().commit(&batch).unwrap();
    }
    let store = open(dir.path()).unwrap();
    store.back_up(&mut Vec::new()).unwrap();
    let mut files = fs::read_dir(dir.path().join("files")).unwrap().map(|it| it.unwrap().path());
    let path = files.find(|it| it.file_stem().unwrap() == "registry").unwrap();
    flip_each_byte(&path, || store.back_up(&mut Vec::new()).err());
}

#[test]
fn a_newer_format_is_refused_before_sled_opens() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("format"), "smms store format 999\n").unwrap();
    assert!(matches!(open(dir.path()), Err(StoreError::NewerFormat { found: 999, .. })));
    assert!(!dir.path().join("state").exists());
}

#[test]
fn large_commands_make_no_blobs_which_sled_would_not_sync() {
    let dir = tempdir().unwrap();
    let store = open(dir.path()).unwrap();
    let targets: MeterSet = (0..1_000_000).step_by(16).collect();
    for command in 1..=8 {
        let mut batch = of_share(day(0).start(), |write| {
            write.progress.push(whole(command, targets.clone(), 0));
            write.progress.extend((command > 1).then(|| whole(command - 1, MeterSet::new(), 1)));
        });
        batch.entries.push(accepted(command, targets.clone()));
        store.commit(&batch).unwrap();
        assert_eq!(fs::read_dir(dir.path().join("state/blobs")).unwrap().count(), 0);
    }
}

#[test]
fn packed_values_and_sets_are_stored_as_plain_bytes() {
    let read = read(0, day(0), 200);
    let packed = &read.channels[0].packed()[..];
    assert!(encode(&read).unwrap().windows(packed.len()).any(|window| window == packed));

    let (set, mut plain) = (MeterSet::from_iter(200..300), Vec::new());
    set.serialize_into(&mut plain).unwrap();
    assert!(encode(&set).unwrap().ends_with(&plain));
}
