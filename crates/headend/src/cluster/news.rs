//! What a node posts with each commit, and what the others do with it.

use std::{borrow::Cow, collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use smms_engine::Directive;
use smms_model::{
    Command, CommandId, Day, DayRange, Entry, MeterId, MeterState, Progress, ProgressPiece,
    ProgressWrite, Record, RecordWrite, RegistryChange, ShareId, Tally, TallyKey, Timestamp,
};
use smms_store::{Batch, Post, Posting, ShareWrite, StoreError};

use super::{Pending, Shares, each};
use crate::{Error, Headend, commands::stored_command, error::Result};

/// What every node reads, the one that posted it too.
#[derive(Serialize, Deserialize)]
struct Orders {
    /// The poster has obeyed all directives up to this position, in these shares.
    followed: (u64, Shares),
    directives: Vec<(ShareId, Directive)>,
}

/// What the other nodes hold in memory of a batch. It is written from borrowed parts, and read into owned ones.
#[derive(Serialize, Deserialize)]
struct Changes<'a, P> {
    time: Timestamp,
    entries: Cow<'a, [Entry]>,
    registry: Cow<'a, [RegistryChange]>,
    /// Each with whether it is put.
    records: Vec<(Cow<'a, Record>, bool)>,
    /// It has changed days or exceptions that no meter gave.
    revises: bool,
    shares: Vec<ShareChanges<'a, P>>,
    finished: Cow<'a, [(TallyKey, usize, i64)]>,
}

#[derive(Serialize, Deserialize)]
struct ShareChanges<'a, P> {
    share: ShareId,
    today: Option<Day>,
    tallied: Option<DayRange>,
    tallies: Cow<'a, [(TallyKey, Tally)]>,
    meters: Cow<'a, [(MeterId, MeterState)]>,
    progress: P,
    has_events: bool,
}

/// What streams and collectors may be waiting for.
#[derive(Debug, Default)]
pub struct Heard {
    pub commands: Vec<CommandId>,
    pub has_events: bool,
    pub has_registry: bool,
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value)
        .map_err(|_| StoreError::Unstorable("a value that has no stored form").into())
}

fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    postcard::from_bytes(bytes)
        .map_err(|_| StoreError::DamagedState("another node's post cannot be read".into()).into())
}

fn changes<'a>(
    batch: &'a Batch,
    finished: &'a [(TallyKey, usize, i64)],
) -> Changes<'a, &'a [ProgressWrite]> {
    let record = |write: &'a RecordWrite| match write {
        RecordWrite::Put(record) => (Cow::Borrowed(record), true),
        RecordWrite::Delete(record) => (Cow::Borrowed(record), false),
    };
    let share = |write: &'a ShareWrite| ShareChanges {
        share: write.share,
        today: write.today,
        tallied: write.tallied,
        tallies: write.tallies.as_slice().into(),
        meters: write.meters.as_slice().into(),
        progress: write.progress.as_slice(),
        has_events: !write.events.is_empty(),
    };
    Changes {
        time: batch.time,
        entries: batch.entries.as_slice().into(),
        registry: batch.registry.as_slice().into(),
        records: batch.records.iter().map(record).collect(),
        revises: !(batch.days.is_empty() && batch.sheets.is_empty()) || batch.discard.is_some(),
        shares: batch.shares.iter().map(share).collect(),
        finished: finished.into(),
    }
}

/// A command's first progress in another node's share, so that no query finds it with none.
fn seed((share, directive): &(ShareId, Directive)) -> Option<ShareWrite> {
    let Directive::Accept(command, meters) = directive else { return None };
    let piece = ProgressPiece {
        scope: None,
        progress: Progress { open: meters.clone(), ..Progress::default() },
    };
    let progress =
        vec![ProgressWrite { command: command.id, earlier_pieces: 0, piece, live: true }];
    Some(ShareWrite { share: *share, progress, ..ShareWrite::default() })
}

impl Headend {
    /// The journal's lock ends with the batch's commit.
    pub(crate) fn posting(
        &mut self,
        batch: &Batch,
        finished: &[(TallyKey, usize, i64)],
        released: Vec<ShareId>,
    ) -> Result<Option<Posting>> {
        let held = self.held();
        let Some(membership) = &mut self.membership else { return Ok(None) };
        let is_share_own = |write: &RecordWrite| {
            matches!(
                write,
                RecordWrite::Put(Record::Profile(..)) | RecordWrite::Delete(Record::Profile(..))
            )
        };
        let is_fleets =
            batch.entries.len() + batch.registry.len() + batch.days.len() + batch.key_rings.len()
                > 0
                || !batch.records.iter().all(is_share_own);
        if !std::mem::take(&mut membership.has_journal) && is_fleets {
            return Err(Error::Broken);
        }
        let orders = Orders {
            followed: (membership.followed, held),
            directives: std::mem::take(&mut membership.unposted),
        };
        let mut post = None;
        if std::mem::take(&mut membership.owes_post)
            || !orders.directives.is_empty()
            || !batch.is_empty()
        {
            membership.posted += 1;
            post = Some([encode(&orders)?, encode(&changes(batch, finished))?]);
        }
        Ok(Some(Posting {
            followed: membership.followed,
            held: each(held)
                .map(|share| (share, self.engines[usize::from(share.0)].epoch()))
                .collect(),
            released,
            seeds: orders.directives.iter().filter_map(seed).collect(),
            post,
        }))
    }

    /// Takes the posts that follow those it has heard, in order.
    pub fn hear(&mut self, posts: Vec<Post>) -> Result<Heard> {
        let mut heard = Heard::default();
        for Post { position, is_own, orders, changes } in posts {
            let mut campaigns = Vec::new();
            if let Some(changes) = changes {
                campaigns = self.hear_changes(decode(&changes)?, &mut heard)?;
            }
            self.hear_orders((position, is_own), decode(&orders)?);
            campaigns.into_iter().for_each(|campaign| self.follow_campaign(campaign));
        }
        Ok(heard)
    }

    /// For a node that joins: the store's position as it was loaded, and the posts up to there that
    /// some share has yet to obey, with how far each has.
    pub(crate) fn recall(
        &mut self,
        position: u64,
        posts: Vec<Post>,
        leases: &[smms_store::Lease],
    ) -> Result<()> {
        for post in posts {
            let mut orders: Orders = decode(&post.orders)?;
            orders.directives.retain(|(share, _)| {
                leases.iter().any(|it| it.share == *share && it.followed < post.position)
            });
            self.hear_orders((post.position, false), orders);
        }
        self.membership.iter_mut().for_each(|it| it.followed = position);
        Ok(())
    }

    fn hear_orders(
        &mut self,
        (position, is_own): (u64, bool),
        Orders { followed, directives }: Orders,
    ) {
        let Some(membership) = &mut self.membership else { return };
        membership.followed = position;
        membership.echoed += u64::from(is_own);
        let own_post = is_own.then_some(membership.echoed);
        for pending in membership
            .pending
            .iter_mut()
            .filter(|it| followed.1 & super::bit(*it.0) != 0)
            .map(|it| it.1)
        {
            while pending.pop_front_if(|it| it.position <= followed.0).is_some() {}
        }
        let mut own = Vec::new();
        for (share, directive) in directives {
            let engine = &mut self.engines[usize::from(share.0)];
            if engine.is_mirror() {
                engine.expect(&directive);
                membership.pending.entry(share).or_default().push_back(Pending {
                    position,
                    own_post,
                    directive,
                });
            } else {
                membership.owes_post = true;
                own.push((share, directive));
            }
        }
        own.into_iter().for_each(|(share, directive)| self.direct(share, directive));
    }

    /// Gives the campaigns that have changed.
    fn hear_changes(
        &mut self,
        changes: Changes<'_, Vec<ProgressWrite>>,
        heard: &mut Heard,
    ) -> Result<Vec<smms_model::Campaign>> {
        self.now = self.now.max(changes.time);
        changes.entries.last().into_iter().for_each(|entry| self.head = entry.head());
        changes.registry.iter().for_each(|change| self.registry.write().apply(change));
        let has_registry = !changes.registry.is_empty();
        heard.has_registry |= has_registry;
        self.provisions.generation += u64::from(changes.revises);
        self.curves.add(self.now.day(), &changes.finished);
        // So that the server's listeners hear of it.
        self.unsettled |= !changes.entries.is_empty();
        let mut campaigns = Vec::new();
        for (record, is_put) in changes.records {
            match record.into_owned() {
                Record::Profile(share, id, _) if !is_put => {
                    self.engines[usize::from(share.0)].forget_profile(id)
                }
                record if !is_put => self.unload_record(&record),
                record => {
                    match &record {
                        Record::Campaign(campaign) => campaigns.push(*campaign),
                        Record::Credential(_) => self.sessions_expire = Timestamp::MIN,
                        _ => {}
                    }
                    self.load_record(record);
                }
            }
        }
        let mut commands = BTreeMap::from_iter(
            changes.entries.iter().filter_map(Entry::command).map(|it| (it.id, Arc::clone(it))),
        );
        for write in changes.shares {
            let index = usize::from(write.share.0);
            for (meter, state) in write.meters.into_owned() {
                // It may have come from another share.
                if has_registry {
                    let mirrors = self.engines.iter_mut().filter(|it| it.is_mirror());
                    mirrors.for_each(|other| other.hear_meter(meter, None));
                }
                self.engines[index].hear_meter(meter, Some(state));
            }
            self.engines[index].hear_counts(write.today, write.tallied, write.tallies.into_owned());
            for progress in write.progress {
                let (id, command) =
                    (progress.command, self.command_of(progress.command, &mut commands)?);
                let counted =
                    self.results.contains_key(&id).then(|| progress.piece.progress.clone());
                self.engines[index].hear_progress(command, progress);
                counted.into_iter().for_each(|progress| self.review_campaign(id, &progress, false));
                heard.commands.push(id);
            }
            heard.has_events |= write.has_events;
        }
        Ok(campaigns)
    }

    fn command_of(
        &self,
        id: CommandId,
        known: &mut BTreeMap<CommandId, Arc<Command>>,
    ) -> Result<Arc<Command>> {
        let command = match known.get(&id).or_else(|| self.live_command(id)) {
            Some(command) => Some(Arc::clone(command)),
            None => stored_command(&*self.store, id)?,
        };
        let command = command.ok_or_else(|| {
            StoreError::DamagedState(format!("command {id} is not in the journal"))
        })?;
        known.insert(id, Arc::clone(&command));
        Ok(command)
    }
}
