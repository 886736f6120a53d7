//! Taking shares over and giving them up, and what nodes know of each other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smms_model::{
    Name, PointId, PointName, ShareId, Span, Timestamp,
    link::SessionId,
    view::{NodeView, PointLoad},
};
use smms_store::{Lease, Member};

use super::{
    Shares,
    balance::{self, Peer},
    bit, each,
};
use crate::{Error, Headend, error::Result};

/// Long enough to send a large file again.
const WANTED_FOR: Span = Span::minutes(1);

/// What a node says of itself twice a second.
#[derive(Default, Serialize, Deserialize)]
struct Bulletin {
    is_willing: bool,
    wanted: Shares,
    /// Each of its points, with its collector.
    loads: Vec<(PointId, Option<Name>, PointLoad)>,
}

#[derive(Default)]
pub(super) struct Roll {
    number: i64,
    address: String,
    is_leaving: bool,
    wanted: (Shares, Timestamp),
    others: Vec<(Peer, String)>,
    loads: BTreeMap<PointId, (Option<Name>, PointLoad)>,
    /// They go at the next seal.
    spare: Shares,
}

impl Roll {
    /// Collectors that were sent to this node would find that one.
    fn has_elder_twin(&self) -> bool {
        self.others.iter().any(|(it, address)| it.number < self.number && *address == self.address)
    }
}

impl Headend {
    fn me(&self, roll: &Roll) -> Peer {
        let wanted = if self.now < roll.wanted.1 { roll.wanted.0 } else { 0 };
        let is_willing = !(roll.is_leaving || roll.has_elder_twin());
        Peer { number: roll.number, held: self.held(), wanted, is_willing }
    }

    /// Whether it takes no shares, because an earlier node has its address.
    pub fn is_twin(&self) -> bool {
        self.membership.as_ref().is_some_and(|it| it.roll.has_elder_twin())
    }

    /// For [`Member::bulletin`].
    pub fn bulletin(&self) -> Vec<u8> {
        let Some(me) = self.membership.as_ref().map(|it| self.me(&it.roll)) else {
            return Vec::new();
        };
        let points = (0..self.registry.read().points().len() as u32).map(PointId);
        let loads = points.filter(|it| me.held & bit(it.share()) != 0).map(|point| {
            let (collector, load) = self.point_load(point);
            (point, collector, load)
        });
        let bulletin =
            Bulletin { is_willing: me.is_willing, wanted: me.wanted, loads: loads.collect() };
        postcard::to_stdvec(&bulletin).unwrap_or_default()
    }

    /// Takes the roll of the live nodes, and gives the shares that this one should try to lease.
    pub fn call_roll(&mut self, members: &[Member]) -> Vec<ShareId> {
        let Some(mut membership) = self.membership.take() else { return Vec::new() };
        let roll = &mut membership.roll;
        (roll.others, roll.loads) = Default::default();
        let mut is_counted_on = false;
        for Member { number, is_me, address, shares, bulletin } in members {
            let Bulletin { is_willing, wanted, loads } =
                postcard::from_bytes(bulletin).unwrap_or_default();
            if *is_me {
                (roll.number, roll.address, is_counted_on) = (*number, address.clone(), is_willing);
                continue;
            }
            let held = shares.iter().copied().map(bit).sum();
            let loads = loads.into_iter().filter(|it| held & bit(it.0.share()) != 0);
            roll.loads.extend(loads.map(|(point, collector, load)| (point, (collector, load))));
            roll.others.push((Peer { number: *number, held, wanted, is_willing }, address.clone()));
        }
        // Until the others know that it is leaving, they would leave its shares for it.
        let mut me = self.me(roll);
        me.is_willing |= is_counted_on;
        let (free, spare) = balance::plan(me, &Vec::from_iter(roll.others.iter().map(|it| it.0)));
        roll.spare = spare;
        self.unsettled |= spare != 0;
        self.membership = Some(membership);
        each(free).collect()
    }

    /// Runs these shares from now on. It must have the journal locked, and have heard all that was posted.
    pub fn take_over(&mut self, leases: &[Lease]) -> Result<()> {
        for &Lease { share, epoch, followed } in leases {
            let (snapshot, pace) = (self.store.share(share)?, self.upkeep.pace);
            self.with_engines(|cx, engines| {
                let engine = &mut engines[usize::from(share.0)];
                engine.start_over(epoch, snapshot.today.unwrap_or(cx.now.day()), snapshot.tallies);
                engine.set_pace(pace);
                engine.resume(cx, snapshot.live);
            });
            // As after a start, the collectors get time to bring what was not read.
            self.provisions.opened = self.now;
            let Some(membership) = &mut self.membership else { continue };
            membership.owes_post = true;
            let pending = membership.pending.remove(&share).unwrap_or_default();
            for pending in pending.into_iter().filter(|it| it.position > followed) {
                self.direct(share, pending.directive);
            }
        }
        Ok(())
    }

    /// The shares that are to go start nothing more.
    pub(crate) fn wind_down(&mut self) -> Vec<ShareId> {
        let spare = self.membership.as_mut().map_or(0, |it| std::mem::take(&mut it.roll.spare));
        let spare = Vec::from_iter(each(spare & self.held()));
        spare.iter().for_each(|share| {
            self.engines[usize::from(share.0)].set_pace(smms_engine::Pace::Nothing)
        });
        spare
    }

    /// Just after their last seal. It gives the points that collectors must look for elsewhere.
    pub(crate) fn give_up(&mut self, shares: &[ShareId]) -> Vec<(SessionId, PointName)> {
        let points =
            Vec::from_iter(shares.iter().flat_map(|it| self.engines[usize::from(it.0)].give_up()));
        let registry = self.registry.read();
        points
            .into_iter()
            .map(|(session, point)| (session, registry.point(point).name.clone()))
            .collect()
    }

    /// It hands its shares to the other nodes. Returns whether any are still to go.
    pub fn leave(&mut self) -> bool {
        let held = self.held();
        self.membership.as_mut().is_some_and(|it| {
            it.roll.is_leaving = true;
            held != 0 && it.roll.others.iter().any(|it| it.0.is_willing)
        })
    }

    /// A meter moves between engines in one commit, so one node must have both. It asks for them.
    pub(crate) fn gather(&mut self, shares: impl Iterator<Item = ShareId>) -> Result<()> {
        let (needed, held) = (shares.fold(0, |all, share| all | bit(share)), self.held());
        let Some(membership) = self.membership.as_mut().filter(|_| needed & !held != 0) else {
            return Ok(());
        };
        membership.roll.wanted = (needed, self.now + WANTED_FOR);
        Err(Error::Overloaded(
            "This moves meters between the points of several nodes, and this node is taking those over. \
             Nothing has changed. Try again in a few seconds, at this node."
                .into(),
        ))
    }

    /// `None` if this node runs the point. Otherwise the address of the one that does, or nothing.
    pub fn owner_of(&self, point: &str) -> Option<&str> {
        let others = &self.membership.as_ref()?.roll.others;
        let share = bit(self.registry.read().find_point(&point.parse().ok()?)?.share());
        (self.held() & share == 0)
            .then(|| others.iter().find(|it| it.0.held & share != 0).map_or("", |it| &it.1))
    }

    /// Who serves the point, and how busy it is. Another node's are up to a second old.
    pub(crate) fn point_load(&self, point: PointId) -> (Option<Name>, PointLoad) {
        let engine = &self.engines[usize::from(point.share().0)];
        if let Some(membership) = self.membership.as_ref().filter(|_| engine.is_mirror()) {
            return membership.roll.loads.get(&point).cloned().unwrap_or_default();
        }
        let (session, load) = engine.point_load(point);
        (session.and_then(|it| self.sessions.get(&it)).map(|it| it.collector.clone()), load)
    }

    /// This one first. A lone server has none.
    pub(crate) fn nodes(&self) -> Vec<NodeView> {
        let Some(roll) = self.membership.as_ref().map(|it| &it.roll) else { return Vec::new() };
        let others = roll.others.iter().map(|(peer, address)| (peer.held, address));
        let all = [(self.held(), &roll.address)].into_iter().chain(others);
        all.map(|(held, address)| NodeView {
            address: address.clone(),
            shares: each(held).collect(),
        })
        .collect()
    }

    /// It differs with each start.
    pub(crate) fn run_number(&self) -> u64 {
        self.membership
            .as_ref()
            .map_or(self.engines[0].epoch().0, |it| it.roll.number.cast_unsigned())
    }
}
