//! Refusals in the audit log (promise 11), and the bounds that keep a flood of them from
//! filling the disk. Each caller has its own allowance, so no flood hides another's refusal.

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
};

use smms_model::{
    Caller, Change, CommandRequest, Reason, Record, RecordWrite, Span, Timestamp,
    audit::{ChainHash, Refusal, Repeats},
};

use crate::{Accepted, Error, Headend, error::Result};

/// Counts become entries after this long.
const COUNTING_TIME: Span = Span::minutes(1);
/// A person who tries again sees each try. A loop becomes a count.
const ALIKE_IN_FULL: u32 = 3;
const ALLOWANCE_TIME: Span = Span::hours(1);
/// Enough for every line of a day's orders to be refused in full: about a megabyte.
const CALLER_ALLOWANCE: u32 = 1000;
/// Anyone who reaches the port can make these.
const UNAUTHENTICATED_ALLOWANCE: u32 = 30;
/// Unknown callers are told apart by this many addresses. The rest share one allowance.
const MAX_ADDRESSES: usize = 32;
/// There are fewer RPCs than this.
const MAX_COUNTED_ACTIONS: usize = 200;

/// Whose allowance a refusal uses.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    Caller(String),
    /// Someone with this caller's expired or revoked token, who may not be the caller.
    Lapsed(String),
    Address(IpAddr),
    Elsewhere,
}

/// Refusals of one kind within [`COUNTING_TIME`].
#[derive(Default)]
struct Spell {
    in_full: u32,
    repeats: Option<Repeats>,
}

#[derive(Default)]
pub(crate) struct Refusals {
    total: u64,
    /// The entries that each source has had, until `renewed`.
    used: BTreeMap<Source, u32>,
    addresses: usize,
    renewed: Timestamp,
    spells: BTreeMap<ChainHash, Spell>,
    /// When each spell ends, soonest first.
    ends: VecDeque<(Timestamp, ChainHash)>,
    /// Counts for the next seal to write.
    pub(crate) ripe: Vec<Repeats>,
}

impl Refusals {
    pub(crate) fn next_wake(&self) -> Timestamp {
        self.ends.front().map_or(Timestamp::MAX, |(end, _)| *end)
    }

    /// Returns whether a count waits to be written.
    pub(crate) fn advance(&mut self, now: Timestamp) -> bool {
        while let Some((_, key)) = self.ends.pop_front_if(|(end, _)| *end <= now) {
            self.ripe.extend(self.spells.remove(&key).and_then(|spell| spell.repeats));
        }
        !self.ripe.is_empty()
    }

    /// Goes on with another node's count. Whichever has the journal when it ends writes its entry.
    pub(crate) fn adopt(&mut self, repeats: Repeats) {
        let spell = self.spell(repeats.key, repeats.since);
        spell.in_full = if repeats.alike { ALIKE_IN_FULL } else { spell.in_full };
        // A count of that kind from another time is still owed its entry.
        let since = repeats.since;
        let older = spell.repeats.replace(repeats).filter(|it| it.since != since);
        self.ripe.extend(older);
    }

    /// It has its entry.
    pub(crate) fn forget(&mut self, repeats: &Repeats) {
        let is_it = |it: &Repeats| (it.key, it.since) == (repeats.key, repeats.since);
        self.ripe.retain(|it| !is_it(it));
        if let Some(spell) = self.spells.get_mut(&repeats.key) {
            spell.repeats.take_if(|it| is_it(it));
        }
    }

    fn source(&mut self, caller: &Caller, refusal: &Refusal, now: Timestamp) -> Source {
        if now >= self.renewed {
            (self.used, self.addresses, self.renewed) = (BTreeMap::new(), 0, now + ALLOWANCE_TIME);
        }
        let source = match (refusal.anonymous, refusal.address) {
            (false, None) => Source::Caller(caller.to_string()),
            (false, Some(_)) => Source::Lapsed(caller.to_string()),
            (true, Some(address)) if self.used.contains_key(&Source::Address(address)) => {
                Source::Address(address)
            }
            (true, Some(address)) if self.addresses < MAX_ADDRESSES => {
                self.addresses += 1;
                Source::Address(address)
            }
            (true, _) => Source::Elsewhere,
        };
        self.used.entry(source.clone()).or_default();
        source
    }

    fn spell(&mut self, key: ChainHash, now: Timestamp) -> &mut Spell {
        self.spells.entry(key).or_insert_with(|| {
            self.ends.push_back((now + COUNTING_TIME, key));
            Spell::default()
        })
    }

    /// Counts it and returns the count, unless it gets an entry of its own.
    fn count(&mut self, caller: &Caller, refusal: &Refusal, now: Timestamp) -> Option<Repeats> {
        self.total += 1;
        let source = self.source(caller, refusal, now);
        let allowance = match source {
            Source::Caller(_) => CALLER_ALLOWANCE,
            _ => UNAUTHENTICATED_ALLOWANCE,
        };
        let kind = kind(&source, refusal);
        let seen = self.spells.get(&kind).map_or(0, |spell| spell.in_full);
        let used = self.used.entry(source.clone()).or_default();
        if seen < ALIKE_IN_FULL && *used < allowance {
            *used += 1;
            self.spell(kind, now).in_full += 1;
            return None;
        }
        let alike = seen > 0;
        let key = if alike { kind } else { ChainHash::of(format!("{source:?}").as_bytes()) };
        let repeats = self.spell(key, now).repeats.get_or_insert_with(|| {
            let address = refusal.address.filter(|_| source != Source::Elsewhere);
            let (caller, first) = (caller.clone(), Refusal { address, ..refusal.clone() });
            Repeats { key, since: now, caller, first, alike, counts: BTreeMap::new() }
        });
        let counts = &mut repeats.counts;
        let has_room = counts.len() < MAX_COUNTED_ACTIONS || counts.contains_key(&refusal.action);
        *counts.entry(if has_room { &refusal.action } else { "other" }.to_owned()).or_default() +=
            1;
        Some(repeats.clone())
    }
}

/// The same for the same request. A cause's figures, such as how long to wait, may differ.
fn kind(source: &Source, refusal: &Refusal) -> ChainHash {
    let Refusal { action, asked, nmis, command, instruction, reason, cause, .. } = refusal;
    let cause = cause.replace(|c: char| c.is_ascii_digit(), "");
    let parts = (source, action, asked, nmis, command, instruction, reason, cause);
    ChainHash::of(format!("{parts:?}").as_bytes())
}

impl Headend {
    /// Accepts a command, or records that it was refused.
    pub fn submit(&mut self, caller: &Caller, request: &CommandRequest) -> Result<Accepted> {
        let answer = self.admit(caller, request, false);
        match &answer {
            Ok(_) | Err(Error::Broken | Error::Store(_)) => {}
            Err(cause) => self.refuse(Some(caller), Refusal::of_command(request, cause)),
        }
        answer
    }

    /// Records a refusal, in full or in a count. Tell the caller once the next seal is durable.
    pub fn refuse(&mut self, caller: Option<&Caller>, refusal: Refusal) {
        let reason = refusal.reason.or_else(|| self.reason.clone());
        let refusal = Refusal { anonymous: caller.is_none(), reason, ..refusal };
        let caller = caller.unwrap_or(&self.itself).clone();
        let Some(repeats) = self.refusals.count(&caller, &refusal, self.now) else {
            return self.journal(&caller, Change::Refused(Box::new(refusal)));
        };
        // A flood makes one write in each commit, and not one for each refusal.
        let records = &mut self.unsealed.records;
        records.pop_if(|last| {
            matches!(last, RecordWrite::Put(Record::Repeats(it))
                if (it.key, it.since) == (repeats.key, repeats.since))
        });
        records.push(RecordWrite::Put(Record::Repeats(Box::new(repeats))));
        self.unsettled = true;
    }

    /// How many refusals were recorded since it was opened.
    pub fn refusal_count(&self) -> u64 {
        self.refusals.total
    }

    /// Runs an operation whose entries get this reason, unless they have their own.
    pub fn because<T>(&mut self, reason: Option<Reason>, act: impl FnOnce(&mut Self) -> T) -> T {
        self.reason = reason;
        let result = act(self);
        self.reason = None;
        result
    }

    /// Only between operations, so that it parts no entries that belong together.
    pub(crate) fn write_counts(&mut self) {
        for repeats in std::mem::take(&mut self.refusals.ripe) {
            self.journal(&repeats.caller, Change::Refused(Box::new(repeats.summary())));
            self.delete_record(Record::Repeats(Box::new(repeats)));
        }
    }
}
