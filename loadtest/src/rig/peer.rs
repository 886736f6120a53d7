//! A second node, which has no share and takes the calls. So each decision reaches its engine by a
//! post, and each answer comes from mirrors. When the first node dies or leaves, this one takes over.

use std::{collections::VecDeque, mem, sync::Arc};

use smms_headend::{Barrier, Headend};
use smms_model::{Sequence, ShareId, Timestamp};
use smms_store::Batch;

use super::{
    Result, Rig, RigError,
    board::{Board, Seat},
    node::Node,
};

pub(super) struct Peer {
    pub(super) headend: Headend,
    seat: Seat,
    board: Board,
    /// That of the node with the shares.
    owner: Seat,
    /// That node's commit has the journal locked.
    is_locked_out: bool,
    /// That node, if it has handed its shares over and stays.
    retired: Option<Headend>,
    /// This one is such a node.
    has_left: bool,
    /// The journal's head after each call that waits for that node.
    unanswered: VecDeque<(Sequence, Option<Barrier>)>,
}

impl Peer {
    pub(super) fn has_answered(&self) -> bool {
        self.unanswered.is_empty() && !self.board.has_news(self.owner)
    }

    pub(super) fn commit_for_owner(&mut self, batch: &Batch) -> Result<()> {
        self.is_locked_out = false;
        self.board.commit(self.owner, batch)
    }

    /// Just before a seal of the node with the shares.
    pub(super) fn brief(&mut self, node: &mut Node, now: Timestamp) -> Result<()> {
        let owner = &mut node.headend;
        owner.hear(self.board.unheard(&mut self.owner))?;
        if owner.wants_journal() {
            owner.take_journal(now);
        }
        self.is_locked_out = owner.has_journal();
        // A commit is also what ends the lock.
        node.unsealed_input |= self.is_locked_out;
        Ok(())
    }

    /// Gives the last entry whose caller has now been answered.
    fn follow(&mut self) -> Result<Option<Sequence>> {
        self.headend.hear(self.board.unheard(&mut self.seat))?;
        let has_passed =
            |it: &mut (_, Option<_>)| it.1.is_none_or(|it| self.headend.has_passed(it));
        Ok(std::iter::from_fn(|| self.unanswered.pop_front_if(has_passed)).last().map(|it| it.0))
    }

    /// It takes no time.
    fn commit(&mut self, now: Timestamp) -> Result<()> {
        let sealed = self.headend.seal()?;
        self.board.commit(self.seat, &sealed.batch)?;
        self.headend.committed(now);
        Ok(())
    }
}

impl Rig {
    /// From now on it is a cluster of two, whose store no crash touches.
    pub fn add_node(&mut self) -> Result<()> {
        if self.peer.is_some() {
            return Ok(());
        }
        self.commit()?;
        let mut board = Board::new(self.node.take().ok_or(RigError::Down)?.store);
        self.lose_session();
        let ((headend, seat), owner) = (board.join(self.now)?, Seat::default());
        let (is_locked_out, retired, has_left, unanswered) = Default::default();
        let mut peer =
            Peer { headend, seat, board, owner, is_locked_out, retired, has_left, unanswered };
        peer.commit(self.now)?;
        self.peer = Some(peer);
        self.restart()
    }

    /// With the journal locked, at the node that takes the calls.
    pub(super) fn decide<T>(&mut self, act: impl FnOnce(&mut Headend) -> T) -> Result<T> {
        if self.peer.as_ref().is_some_and(|it| it.is_locked_out) {
            self.hurry_commit()?;
        }
        let Some(peer) = self.peer.as_mut().filter(|_| self.node.is_some()) else {
            return self.decide_at_owner(act);
        };
        peer.headend.take_journal(self.now);
        let (outcome, barrier) = peer.headend.decide(act);
        peer.commit(self.now)?;
        peer.unanswered.push_back((peer.headend.audit_head().sequence, barrier));
        self.now = self.now.max(peer.headend.now());
        self.follow_peer().map(|()| outcome)
    }

    /// The same at the node with the shares.
    pub(super) fn decide_at_owner<T>(&mut self, act: impl FnOnce(&mut Headend) -> T) -> Result<T> {
        if self.peer.is_some() {
            self.hurry_commit()?;
        }
        let node = self.node.as_mut().ok_or(RigError::Down)?;
        if let Some(peer) = &mut self.peer {
            peer.brief(node, self.now)?;
            node.headend.take_journal(self.now);
        }
        node.unsealed_input = true;
        let outcome = act(&mut node.headend);
        // A change of the registry moves the head-end's clock on by a millisecond.
        self.now = self.now.max(node.headend.now());
        if self.peer.is_some() {
            self.seal()?;
            self.hurry_commit()?;
        }
        Ok(outcome)
    }

    /// Lets the second node hear what is new, and answer the calls that waited for it.
    pub(super) fn follow_peer(&mut self) -> Result<()> {
        let answered = self.peer.as_mut().map_or(Ok(None), Peer::follow)?;
        self.acknowledged = answered.map_or(self.acknowledged, |it| it.max(self.acknowledged));
        Ok(())
    }

    /// Lets it decide what has come due.
    pub(super) fn tend_peer(&mut self) -> Result<()> {
        let is_due = |it: &Peer| it.headend.wants_journal() && !it.is_locked_out;
        if self.node.is_some() && self.peer.as_ref().is_some_and(is_due) {
            self.decide(|_| ())?;
        }
        Ok(())
    }

    /// The node with the shares gives them up in good order, and will take the calls.
    pub(super) fn hand_over(&mut self) -> Result<()> {
        let Some((peer, node)) = self.peer.as_mut().zip(self.node.as_mut()) else { return Ok(()) };
        // One that has left before takes no share that it is offered, so this one is as good as dead.
        if peer.has_left {
            return Ok(());
        }
        node.headend.leave();
        let roll = [
            peer.owner.member(&node.headend, true, ShareId::all().collect()),
            peer.seat.member(&peer.headend, false, Vec::new()),
        ];
        node.headend.call_roll(&roll);
        self.seal()?;
        self.hurry_commit()?;
        self.reach_collector(Timestamp::MAX);
        let Some((peer, mut node)) = self.peer.as_mut().zip(self.node.take()) else {
            return Ok(());
        };
        self.link.iter().for_each(|link| node.headend.disconnect(link.session));
        peer.retired = Some(node.headend);
        Ok(())
    }

    /// The second node takes the shares, and another takes its place.
    pub(super) fn promote(&mut self) -> Result<()> {
        let Some(peer) = &mut self.peer else { return Ok(()) };
        peer.headend.advance(self.now);
        peer.follow()?;
        peer.has_left = peer.retired.is_some();
        let (mut next, seat) = match peer.retired.take() {
            Some(retired) => (retired, peer.owner),
            None => peer.board.join(self.now)?,
        };
        peer.board.commit(seat, &next.seal()?.batch)?;
        next.committed(self.now);
        let mut owner = mem::replace(&mut peer.headend, next);
        peer.owner = mem::replace(&mut peer.seat, seat);
        peer.unanswered.clear();
        owner.hear(peer.board.unheard(&mut peer.owner))?;
        owner.take_over(&peer.board.lease_all()?)?;
        self.node = Some(Node::new(owner, Arc::clone(&peer.board.store)));
        self.acknowledged = self.decide_at_owner(|it| it.audit_head().sequence)?;
        Ok(())
    }
}
