//! A backup is the store as it stood at one commit, whatever is committed while it is written.

use std::io::{self, Write};

use smms_model::{Epoch, MeterId};

use super::{
    history::{Contents, history},
    samples::*,
};
use crate::{Batch, Discard, MemoryDisk, Store};

/// Makes one of its commits at each write.
struct Busy<'a, B> {
    store: &'a dyn Store,
    batches: B,
    bytes: Vec<u8>,
}

impl<B: Iterator<Item = Batch>> Write for Busy<'_, B> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.batches.next().iter().for_each(|batch| self.store.commit(batch).unwrap());
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn copy_during(
    store: &dyn Store,
    batches: impl IntoIterator<Item = Batch>,
) -> crate::Result<Contents> {
    let mut busy = Busy { store, batches: batches.into_iter(), bytes: Vec::new() };
    store.back_up(&mut busy)?;
    Ok(Contents::of(&*MemoryDisk::default().restore(&mut &busy.bytes[..], Epoch(0))?))
}

#[test]
fn commits_of_every_kind_leave_no_trace_in_it() {
    for seed in 0..10 {
        let (store, mut steps) = (MemoryDisk::default().open().unwrap(), history(seed, 60));
        let later = steps.split_off(30);
        steps.iter().for_each(|(batch, _)| store.commit(batch).unwrap());
        let copy = copy_during(&*store, later.into_iter().map(|it| it.0)).unwrap();
        assert!(copy == steps[29].1 && copy != Contents::of(&*store), "seed {seed}");
    }
}

#[test]
fn it_keeps_a_day_that_is_deleted_meanwhile_and_fails_if_that_day_is_begun_again() {
    let write = |mark| of_share(day(9).start(), |it| it.days.push(read(0, day(0), mark)));
    let delete = || Batch {
        discard: Some(Discard { days: vec![day(0)], ..Discard::default() }),
        ..Batch::default()
    };
    let store = MemoryDisk::default().open().unwrap();
    store.commit(&write(1)).unwrap();
    let before = Contents::of(&*store);
    assert!(copy_during(&*store, [delete()]).unwrap() == before);
    assert_eq!(store.days(day(0), &[MeterId(0)]).unwrap(), []);

    store.commit(&write(1)).unwrap();
    let failure = copy_during(&*store, [delete(), write(2)]).unwrap_err().to_string();
    assert!(failure.contains("overtook"), "{failure}");
}
