//! Meters' keys: taking them in, rotating them, and lending them to a meter's own collector.
//!
//! They are sealed as they arrive, and stay in the store. Only a loan opens them.

use std::sync::Arc;

use smms_engine::Directive;
use smms_model::{
    Caller, Change, CounterClock, Digest, KeyKind, KeyRing, KeySet, KeyState, Loan, MeterId,
    MeterKeys, MeterSet, Sealed, Sequence, Serial, Upkeep, UpkeepKind, Vault,
    link::SessionId,
    view::{Page, PageRequest},
};

use crate::{
    Error, Headend, Queries,
    access::{require_fleet, require_operator},
    error::{Result, invalid},
    headend::share_of,
    targets,
};

/// It leaves two years of the fastest lending.
const MAX_COUNTER: u32 = 4_000_000_000;

#[derive(Default)]
pub(crate) struct Keeping {
    pub(crate) vault: Option<Arc<Vault>>,
    pub(crate) counters: Option<CounterClock>,
}

/// What the keys of a file are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyChange {
    /// What the meters hold.
    Import,
    /// What they are to hold.
    Rotate,
}

/// Why a collector gets no keys.
#[derive(Debug)]
pub enum NoLoan {
    NoKeys(&'static str),
    /// The meter's counter is too far ahead to be believed.
    Jump,
}

fn overlaid(old: &KeySet<Sealed>, new: &KeySet<Sealed>) -> KeySet<Sealed> {
    old.iter().chain(new.iter()).map(|(kind, key)| (kind, key.clone())).collect()
}

impl Headend {
    /// It is not stored.
    pub fn set_vault(&mut self, vault: Option<Arc<Vault>>) {
        self.keeping.vault = vault;
    }

    /// All or nothing. Returns how many meters' keys changed.
    pub fn change_keys(
        &mut self,
        caller: &Caller,
        how: KeyChange,
        rows: &[MeterKeys],
        dry_run: bool,
    ) -> Result<u64> {
        require_operator(caller)?;
        let vault = self.keeping.vault.clone().ok_or_else(|| {
            Error::NotNow(
                "The server has no wrapping key to encrypt them under. Make one with `smms keys \
                 new-wrapping-key FILE`, name it in the setting [keys] wrapping_key, and start the server again."
                    .into(),
            )
        })?;
        let (mut seen, mut changed) = (MeterSet::new(), Vec::new());
        for (row, old) in
            rows.iter().zip(self.rings(caller, &Vec::from_iter(rows.iter().map(|it| it.serial)))?)
        {
            let (serial, mut ring) = (row.serial, old.clone());
            if !seen.insert(ring.meter.0) {
                return invalid("meters", format!("Meter {serial} is given twice."));
            }
            if vault.open(serial, &ring.held).is_none() {
                (ring.held, ring.next, ring.state) = (KeySet::default(), None, KeyState::Imported);
            }
            if row.counter > MAX_COUNTER {
                return invalid(
                    "meters",
                    format!(
                        "Meter {serial} is given a counter above {MAX_COUNTER}, which leaves too few. If that is right, change its keys with the maker's tool first."
                    ),
                );
            }
            let given = vault.seal(serial, &row.keys);
            let replaces = |(kind, key): (KeyKind, &Sealed)| {
                is_rotated(kind) && ring.held.get(kind) != Some(key)
            };
            if how == KeyChange::Import
                && ring.state == KeyState::Rotated
                && given.iter().any(replaces)
            {
                return invalid(
                    "meters",
                    format!(
                        "Meter {serial} has proved its rotated keys, which these would replace. If it does hold these, delete its keys first."
                    ),
                );
            }
            match how {
                KeyChange::Import => import(&mut ring, &given),
                KeyChange::Rotate => {
                    rotate(&mut ring, &given, self.next_sequence())
                        .or_else(|cause| invalid("meters", format!("Meter {serial} {cause}")))?;
                }
            }
            ring.base = ring.base.max(row.counter);
            changed.extend((ring != old).then_some(ring));
        }
        let count = changed.len() as u64;
        if !dry_run {
            self.put_rings(
                caller,
                changed,
                if how == KeyChange::Import {
                    "imported the keys"
                } else {
                    "began to rotate the keys"
                },
            );
        }
        Ok(count)
    }

    /// Returns how many had any.
    pub fn delete_keys(&mut self, caller: &Caller, serials: &[Serial]) -> Result<u64> {
        require_operator(caller)?;
        let mut rings = self.rings(caller, serials)?;
        rings.sort_by_key(|it| it.meter);
        rings.dedup();
        rings.retain_mut(|ring| {
            (ring.next, ring.state) = (None, KeyState::Imported);
            std::mem::take(&mut ring.held) != KeySet::default()
        });
        let count = rings.len() as u64;
        self.put_rings(caller, rings, "deleted the keys");
        Ok(count)
    }

    fn rings(&self, caller: &Caller, serials: &[Serial]) -> Result<Vec<KeyRing>> {
        if serials.len() > MeterKeys::MAX_PER_CALL {
            return invalid(
                "meters",
                format!("One call takes at most {} meters.", MeterKeys::MAX_PER_CALL),
            );
        }
        // A file whose columns are swapped has passwords for serials.
        if let Some(at) =
            serials.iter().position(|it| self.registry.read().find_meter(*it).is_none())
        {
            let (row, count) = (at + 1, serials.len());
            return Err(Error::NotFound(format!(
                "Meter number {row} of these {count} is not registered. Check its serial."
            )));
        }
        let meters = targets::meters(&self.registry.read(), caller, serials)?;
        meters.into_iter().map(|meter| self.ring(meter)).collect()
    }

    fn ring(&self, meter: MeterId) -> Result<KeyRing> {
        let batches = [&self.unsealed].into_iter().chain(self.sealed.as_deref());
        if let Some(ring) = batches.filter_map(|batch| batch.key_rings.get(&meter)).next() {
            return Ok(ring.clone());
        }
        let (held, state, changed) = (KeySet::default(), KeyState::Imported, self.now);
        let none = KeyRing { meter, held, next: None, state, changed, base: 0, next_counter: 0 };
        Ok(self.store.key_ring(meter)?.unwrap_or(none))
    }

    /// Collectors learn of it by their rosters. Each meter is called on, which tries its keys.
    fn put_rings(&mut self, caller: &Caller, rings: Vec<KeyRing>, what: &str) {
        let meters: MeterSet = rings.iter().map(|it| it.meter.0).collect();
        if meters.is_empty() {
            return;
        }
        self.unsealed
            .key_rings
            .extend(rings.into_iter().map(|it| (it.meter, KeyRing { changed: self.now, ..it })));
        let rosters = self.roster_change(&self.registry.read(), &meters);
        self.apply(rosters);
        let registry = self.registry.read();
        let real = |id: &MeterId| registry.meter(*id).facts.now().spec.model().is_some();
        let called = (&meters & registry.present()).into_iter().map(MeterId).filter(real);
        let called = Vec::from_iter(called.map(|meter| (registry.point_of(meter).share(), meter)));
        drop(registry);
        called.into_iter().for_each(|(share, meter)| self.direct(share, Directive::CallOn(meter)));
        self.note_keys(caller, what, meters);
    }

    fn note_keys(&mut self, caller: &Caller, what: &str, meters: MeterSet) {
        let what =
            format!("{what} of {} meter{}", meters.len(), if meters.len() == 1 { "" } else { "s" });
        self.journal(caller, Change::Upkeep(Upkeep { kind: UpkeepKind::Keys, what, meters }));
    }

    /// The keys of a meter on the roster of a point that this collector's session holds.
    fn own_ring(
        &self,
        (certificate, session): (&Digest, SessionId),
        serial: Serial,
    ) -> Result<KeyRing> {
        let registry = self.registry.read();
        let shown = self.credentials.find(certificate).map(|it| &it.credential.name);
        let is_own = self.sessions.get(&session).is_some_and(|it| Some(&it.collector) == shown);
        let is_held = |id: &MeterId| {
            (registry.present().contains(id.0) || registry.retiring().contains(id.0))
                && self.engines[share_of(&registry, *id)].point_load(registry.point_of(*id)).0
                    == Some(session)
        };
        let meter = registry.find_meter(serial).filter(|id| is_own && is_held(id));
        self.ring(meter.ok_or_else(|| {
            Error::Denied(format!("This session holds no point that has meter {serial}."))
        })?)
    }

    /// With `counters`, also some above the one that it may hold. Give them out once that is durable.
    pub fn lend_keys(
        &mut self,
        collector: (&Digest, SessionId),
        serial: Serial,
        counters: Option<Option<u32>>,
    ) -> Result<std::result::Result<Loan, NoLoan>> {
        let mut ring = self.own_ring(collector, serial)?;
        if ring.held == KeySet::default() {
            return Ok(Err(NoLoan::NoKeys("None have been imported for it.")));
        }
        let open = |keys| self.keeping.vault.as_ref()?.open(serial, keys);
        let Some(mut held) = open(&ring.held) else {
            return Ok(Err(NoLoan::NoKeys(
                "The server does not have the wrapping key that they were stored under.",
            )));
        };
        let next = ring.next.as_ref().and_then(|(rotation, keys)| Some((*rotation, open(keys)?)));
        held.0[KeyKind::Master as usize].take_if(|_| next.is_none());
        let Some(above) = counters else { return Ok(Ok(Loan { held, next, counters: 0..0 })) };
        let lent = self.keeping.counters.and_then(|clock| clock.lend(&mut ring, self.now, above));
        if lent.is_some() {
            self.unsealed.key_rings.insert(ring.meter, ring);
            self.unsettled = true;
        }
        Ok(lent.map(|counters| Loan { held, next, counters }).ok_or(NoLoan::Jump))
    }

    /// Ends a rotation, unless it has ended.
    pub fn prove_keys(
        &mut self,
        collector: (&Digest, SessionId),
        serial: Serial,
        rotation: Sequence,
        holds_next: bool,
    ) -> Result<()> {
        let mut ring = self.own_ring(collector, serial)?;
        let Some((_, next)) = ring.next.take_if(|it| it.0 == rotation) else { return Ok(()) };
        let (held, state, what) = match holds_next {
            true => (next, KeyState::Rotated, "rotated the keys"),
            false => (ring.held, KeyState::Refused, "kept the old keys"),
        };
        self.unsealed
            .key_rings
            .insert(ring.meter, KeyRing { held, state, changed: self.now, ..ring });
        self.note_keys(&self.itself.clone(), what, [ring.meter.0].into());
        Ok(())
    }
}

/// A rotation goes on, unless these are its keys.
fn import(ring: &mut KeyRing, given: &KeySet<Sealed>) {
    let held = overlaid(&ring.held, given);
    if held != ring.held {
        let unrotated: KeySet<Sealed> =
            held.iter().filter(|it| !is_rotated(it.0)).map(|it| (it.0, it.1.clone())).collect();
        ring.next = ring
            .next
            .take()
            .map(|(id, next)| (id, overlaid(&next, &unrotated)))
            .filter(|it| it.1 != held);
        if ring.state != KeyState::Rotated {
            ring.state = if ring.next.is_some() { KeyState::Rotating } else { KeyState::Imported };
        }
        ring.held = held;
    }
}

const fn is_rotated(kind: KeyKind) -> bool {
    matches!(kind, KeyKind::Encryption | KeyKind::Authentication)
}

fn rotate(
    ring: &mut KeyRing,
    given: &KeySet<Sealed>,
    id: Sequence,
) -> std::result::Result<(), String> {
    let needed = [KeyKind::Encryption, KeyKind::Authentication, KeyKind::Master];
    if let Some(kind) = needed.into_iter().find(|kind| ring.held.get(*kind).is_none()) {
        return Err(format!("has no {kind}, which a rotation needs. Import that first."));
    }
    if let Some((kind, _)) =
        given.iter().find(|(kind, key)| !is_rotated(*kind) && ring.held.get(*kind) != Some(key))
    {
        return Err(format!(
            "is given a new {kind}, which cannot be rotated. If the meter holds it, import it."
        ));
    }
    let next = overlaid(&ring.held, given);
    match &ring.next {
        Some((_, begun)) if *begun == next => {}
        Some(_) => {
            return Err("may hold the keys of an earlier rotation, which must end first.".into());
        }
        None if next == ring.held => {}
        None => (ring.next, ring.state) = (Some((id, next)), KeyState::Rotating),
    }
    Ok(())
}

impl Queries {
    /// Of the meters that have any.
    pub fn key_rings(
        &self,
        caller: &Caller,
        vault: Option<&Vault>,
        page: PageRequest,
    ) -> Result<Page<(Serial, KeyRing)>> {
        require_fleet(caller)?;
        let from = MeterId(page.start.unwrap_or(0).try_into().unwrap_or(u32::MAX));
        let mut rings = self.store.key_rings(from, page.size + 1)?;
        let next = rings.split_off(page.size.min(rings.len())).first().map(|it| it.meter.0.into());
        let registry = self.registry.read();
        let items = rings.into_iter().filter(|ring| ring.held != KeySet::default()).map(|ring| {
            let serial = registry.meter(ring.meter).serial;
            let opens = vault.is_some_and(|it| it.open(serial, &ring.held).is_some());
            (
                serial,
                KeyRing { state: if opens { ring.state } else { KeyState::Unreadable }, ..ring },
            )
        });
        Ok(Page { items: items.collect(), next })
    }
}
