//! Copying a whole store into an empty database, and reading both back to compare them.

use std::collections::BTreeMap;

use smms_model::{
    Change, CommandId, Day, Entry, Epoch, FeedPosition, KeyRing, MeterId, Progress, ProgressPiece,
    ProgressWrite, RecordWrite, Registry, Revision, Sequence, ShareId, Sheet, SiteId, StoredDay,
    StoredEvent,
};

use super::{
    Database,
    cells::{Date, big, column},
    commit,
    connection::Connection,
    feeds, journal, reads, registry, shares,
};
use crate::{Result, ShareWrite, Store, StoreError};

const PAGE: usize = 2000;

/// How much a migration has copied and compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moved {
    pub entries: u64,
    pub meters: u64,
    /// Versions of meters' days.
    pub days: u64,
    pub events: u64,
}

/// Copies a page that `read` gives, and checks that the database then gives the same.
struct Mover<'a> {
    from: &'a dyn Store,
    to: &'a Database,
}

impl Mover<'_> {
    fn check<T: PartialEq>(
        &self,
        what: &'static str,
        ours: &T,
        read: impl Fn(&dyn Store) -> Result<T>,
    ) -> Result<()> {
        if read(self.to)? == *ours { Ok(()) } else { Err(StoreError::Differs(what)) }
    }

    fn page<T: PartialEq>(
        &self,
        what: &'static str,
        read: impl Fn(&dyn Store) -> Result<T>,
        write: impl FnOnce(&mut Connection, &T) -> Result<()>,
    ) -> Result<T> {
        let page = read(self.from)?;
        self.to.pool.with(|db| write(db, &page))?;
        self.check(what, &page, read).map(|()| page)
    }

    fn journal(&self) -> Result<u64> {
        let head = self.from.last_entry(Sequence(u64::MAX))?.map_or(0, |it| it.sequence.0);
        for first in (1..=head).step_by(PAGE) {
            let read = |store: &dyn Store| {
                store.journal(Sequence(first)..=Sequence(first + PAGE as u64 - 1), PAGE)
            };
            for entry in self.page("journal", read, |db, entries| journal::write(db, entries))? {
                let Some(key) = journal::key_of(&entry) else { continue };
                let is_kept = finds(self.from, &entry)?;
                if !is_kept {
                    self.to.pool.with(|db| journal::forget_key(db, &key, entry.sequence.0))?;
                }
                self.check("idempotency keys", &is_kept, |store| finds(store, &entry))?;
            }
        }
        Ok(head)
    }

    fn registry(&self) -> Result<Registry> {
        let (mut written, mut ours, mut theirs) =
            (Ok(()), Registry::default(), Registry::default());
        self.from.registry(&mut |change| {
            ours.apply(&change);
            if written.is_ok() {
                written = self.to.pool.with(|db| registry::write(db, &[change]));
            }
        })?;
        written.and_then(|()| self.to.registry(&mut |change| theirs.apply(&change)))?;
        let exchanges = |it: &Registry| {
            Vec::from_iter((0..it.meters().len() as u32).map(|id| it.exchange_of(MeterId(id))))
        };
        let is_same = (ours.points(), ours.groups()) == (theirs.points(), theirs.groups())
            && (ours.sites(), ours.meters()) == (theirs.sites(), theirs.meters())
            && exchanges(&ours) == exchanges(&theirs);
        if is_same { Ok(ours) } else { Err(StoreError::Differs("registry")) }
    }

    fn records(&self) -> Result<()> {
        self.page(
            "records",
            |it| it.records(),
            |db, all| registry::write_records(db, &column(all, |it| RecordWrite::Put(it.clone()))),
        )?;
        self.page("deleted days", |it| it.deleted_days(), commit::write_deleted_days)?;
        let states = |store: &dyn Store| {
            let mut states = BTreeMap::new();
            store
                .meter_states(&mut |meter, state| _ = states.insert(meter, state))
                .map(|()| Vec::from_iter(states))
        };
        self.page("meters' states", states, |db, all| registry::write_states(db, all.iter()))?;
        let mut next = Some(MeterId(0));
        while let Some(from) = next {
            let write =
                |db: &mut _, rings: &Vec<KeyRing>| registry::write_key_rings(db, rings.iter());
            next = self
                .page("meters' keys", |it| it.key_rings(from, PAGE), write)?
                .last()
                .map(|it| MeterId(it.meter.0 + 1));
        }
        Ok(())
    }

    fn shares(&self) -> Result<()> {
        let standing = |store: &dyn Store, share| {
            let snapshot = store.share(share)?;
            Ok((
                snapshot.today,
                snapshot.tallies,
                BTreeMap::from_iter(snapshot.live.into_iter().map(|it| (it.0.id, it.1))),
            ))
        };
        let all =
            ShareId::all().map(|share| standing(self.from, share)).collect::<Result<Vec<_>>>()?;
        let mut next = CommandId(0);
        while let ids @ [.., last] = &self.from.kept_commands(next, PAGE)?[..] {
            next = CommandId(last.0 + 1);
            let mut writes = Vec::from_iter(
                ShareId::all().map(|share| ShareWrite { share, ..ShareWrite::default() }),
            );
            for (write, (.., live)) in writes.iter_mut().zip(&all) {
                for &command in ids {
                    let (progress, live) = (
                        self.from.progress(command, Some(write.share))?,
                        live.contains_key(&command),
                    );
                    if live || progress != Progress::default() {
                        let piece = ProgressPiece { scope: None, progress };
                        write.progress.push(ProgressWrite {
                            command,
                            earlier_pieces: 0,
                            piece,
                            live,
                        });
                    }
                }
            }
            self.to.pool.with(|db| shares::write(db, writes.iter()))?;
            for &id in ids {
                self.check("commands' progress", &self.from.progress(id, None)?, |it| {
                    it.progress(id, None)
                })?;
            }
        }
        for (share, ours) in ShareId::all().zip(&all) {
            let write = ShareWrite {
                share,
                today: ours.0,
                tallies: ours.1.clone(),
                ..ShareWrite::default()
            };
            self.to.pool.with(|db| shares::write(db, [&write].into_iter()))?;
            self.check("shares", ours, |store| standing(store, share))?;
        }
        Ok(())
    }

    fn days(&self, registry: &Registry) -> Result<u64> {
        let histories =
            (0..registry.sites().len() as u32).map(|site| MeterId::history_of(SiteId(site)));
        let (meters, mut count) =
            (Vec::from_iter((0..registry.meters().len() as u32).map(MeterId).chain(histories)), 0);
        for day in self.from.stored_days(Day::MIN)? {
            for meters in meters.chunks(PAGE) {
                let write = |db: &mut _, all: &Vec<StoredDay>| {
                    reads::write(db, &Vec::from_iter(all.iter().map(|it| (it.committed, &it.data))))
                };
                count += self.page("reads", |it| it.days(day, meters), write)?.len() as u64;
            }
        }
        let mut next = Some((Day::MIN, MeterId(0)));
        while let Some(from) = next {
            let read =
                |store: &dyn Store| store.sheets(from..=(Day::MAX, MeterId(u32::MAX)), false, PAGE);
            let sheets =
                self.page("exceptions", read, |db, all: &Vec<Sheet>| reads::write_sheets(db, all))?;
            next = sheets.last().map(|it| (it.day, MeterId(it.meter.0 + 1)));
        }
        Ok(count)
    }

    /// Each keeps its position, so that the cursors which callers hold stay good.
    fn feeds(&self) -> Result<u64> {
        let (mut place, mut filed) = (FeedPosition::default(), Day::MIN);
        loop {
            let write = |db: &mut _, all: &Vec<Revision>| {
                feeds::write_revisions(
                    db,
                    place,
                    &column(all, |it| (it.committed.day(), it.clone())),
                )
            };
            let page = self.page("revisions", |it| it.revisions(place, PAGE), write)?;
            let Some(last) = page.last() else { break };
            place = last.next;
            self.to.pool.rows("UPDATE head SET revisions = $1", &[&big(place.0)])?;
        }
        self.check("revisions", &self.from.revisions_end()?, |it| it.revisions_end())?;
        let (mut start, mut count) = (None, 0);
        loop {
            let page = self.from.events(Day::MIN, start, PAGE, &|_| true)?;
            let file = |it: &StoredEvent| {
                filed = filed.max(it.committed.day());
                (filed, *it)
            };
            let filing = Vec::from_iter(page.items.iter().map(file));
            self.to.pool.with(|db| feeds::write_events(db, &filing))?;
            self.check("events", &page.items, |it| {
                Ok(it.events(Day::MIN, start, PAGE, &|_| true)?.items)
            })?;
            (start, count) = (page.next, count + page.items.len() as u64);
            if start.is_none() {
                let sql = "UPDATE head SET filed = $1, events = (SELECT coalesce(max(position), 0) FROM events)";
                return self.to.pool.rows(sql, &[&Date(filed)]).map(|_| count);
            }
        }
    }
}

/// Whether its key still names it.
fn finds(store: &dyn Store, entry: &Entry) -> Result<bool> {
    let found = match (&entry.change, entry.command().and_then(|it| it.key.as_ref())) {
        (Change::NmisAllocated(it), _) => it
            .key
            .as_ref()
            .map_or(Ok(None), |key| store.allocation_by_key(&entry.caller, &key.0))?,
        (_, Some((key, _))) => store.command_by_key(&entry.caller, key)?.map(|id| Sequence(id.0)),
        _ => None,
    };
    Ok(found == Some(entry.sequence))
}

impl Database {
    /// In one transaction, which is committed only if all of it reads back the same. No server may have `from` open.
    pub fn migrate(&self, from: &dyn Store) -> Result<Moved> {
        let mover = Mover { from, to: self };
        self.require_unused()?;
        self.prepare_days(&from.stored_days(Day::MIN)?.into_iter().collect())?;
        self.pool.pinned("BEGIN", || {
            self.pool.with(|db| db.run(commit::LOCK_JOURNAL, &[]))?;
            self.require_unused()?;
            let (entries, registry) = (mover.journal()?, mover.registry()?);
            mover.records()?;
            mover.shares()?;
            let epoch = from
                .take_leases(&Vec::from_iter(ShareId::all()))?
                .into_iter()
                .max()
                .unwrap_or(Epoch(0));
            self.pool.rows("UPDATE leases SET epoch = $1", &[&big(epoch.0)])?;
            Ok(Moved {
                entries,
                meters: registry.meters().len() as u64,
                days: mover.days(&registry)?,
                events: mover.feeds()?,
            })
        })
    }
}
