//! Being one of several nodes on one store. `ARCHITECTURE.md` has the design.
//!
//! Every node has every engine, and those of other nodes' shares are mirrors. A node decides for the
//! fleet only while it has the journal locked and has heard all that was posted before.

mod balance;
mod news;
mod shares;

use std::collections::{BTreeMap, VecDeque};

pub use news::Heard;
use smms_engine::Directive;
use smms_model::{CommandId, ShareId, Stranger};

use self::shares::Roll;
use crate::Headend;

/// Some of the shares, as bits.
type Shares = u16;
const _: () = assert!(Shares::BITS == ShareId::COUNT as u32);

const fn bit(share: ShareId) -> Shares {
    1 << share.0
}

fn each(shares: Shares) -> impl Iterator<Item = ShareId> {
    ShareId::all().filter(move |share| shares & bit(*share) != 0)
}

/// A directive that was posted, and that its share's node has not yet committed.
struct Pending {
    position: u64,
    /// Which of this node's posts had it.
    own_post: Option<u64>,
    directive: Directive,
}

/// What a call's answer waits for: these shares' nodes must have obeyed this node's post.
#[derive(Clone, Copy, Debug)]
pub struct Barrier {
    post: u64,
    shares: Shares,
}

#[derive(Default)]
pub(crate) struct Membership {
    pub(crate) has_journal: bool,
    /// The position of the last post that it has heard.
    followed: u64,
    /// How many posts it has made, and how many of those it has heard.
    posted: u64,
    echoed: u64,
    /// It has obeyed a directive, and not yet said so.
    owes_post: bool,
    unposted: Vec<(ShareId, Directive)>,
    /// Those of the call that is being decided.
    directed: Shares,
    pending: BTreeMap<ShareId, VecDeque<Pending>>,
    roll: Roll,
    /// Meters' reports that they are installed, which wait for the journal.
    pub(crate) installed: Vec<Stranger>,
}

impl Headend {
    /// Whether it may decide for the fleet now. A lone server always may.
    pub fn has_journal(&self) -> bool {
        self.membership.as_ref().is_none_or(|it| it.has_journal)
    }

    /// Whether it has something to decide by itself, before the next seal.
    pub fn wants_journal(&self) -> bool {
        let Some(membership) = self.membership.as_ref().filter(|it| !it.has_journal) else {
            return false;
        };
        self.is_decision_due()
            || self.tidied != Some(self.now.day())
            || !(membership.installed.is_empty()
                && self.refusals.ripe.is_empty()
                && self.unjudged.is_empty())
            || self.engines.iter().any(smms_engine::Engine::has_owed)
    }

    /// Its driver has locked the journal until the next commit, and has passed on all that was posted.
    pub fn take_journal(&mut self, now: smms_model::Timestamp) {
        let Some(membership) = &mut self.membership else { return };
        membership.has_journal = true;
        let installed = std::mem::take(&mut membership.installed);
        self.advance(now);
        self.send_again();
        self.broken |= self.installed(installed).is_err();
        for campaign in std::mem::take(&mut self.unjudged) {
            self.review_campaign(campaign, &Default::default(), true);
        }
    }

    /// Whether it is the one node that validates, substitutes, delivers and deletes.
    pub fn does_duties(&self) -> bool {
        !self.engines[0].is_mirror()
    }

    /// The share's engine obeys now, or its node does once this is committed.
    pub(crate) fn direct(&mut self, share: ShareId, directive: Directive) {
        let engine = &mut self.engines[usize::from(share.0)];
        match &mut self.membership {
            Some(membership) if engine.is_mirror() => {
                engine.expect(&directive);
                membership.directed |= bit(share);
                membership.unposted.push((share, directive));
                self.unsettled = true;
            }
            _ => self.with_engines(|cx, engines| engines[usize::from(share.0)].obey(cx, directive)),
        }
    }

    pub(crate) fn direct_all(&mut self, directive: &Directive) {
        for share in ShareId::all() {
            let engine = &self.engines[usize::from(share.0)];
            if directive.subject().is_none_or(|id| engine.command(id).is_some()) {
                self.direct(share, directive.clone());
            }
        }
    }

    /// The call is not answered until every node with a share has heard of it.
    pub(crate) fn await_all(&mut self) {
        let Some(directed) = self.membership.as_ref().map(|it| it.directed) else { return };
        each(!directed & !self.held()).for_each(|share| self.direct(share, Directive::Acknowledge));
    }

    /// Runs one call, and gives what its answer must wait for beside the commit.
    pub fn decide<T>(&mut self, call: impl FnOnce(&mut Self) -> T) -> (T, Option<Barrier>) {
        self.membership.iter_mut().for_each(|it| it.directed = 0);
        let outcome = call(self);
        let membership = self.membership.as_ref().filter(|it| it.directed != 0);
        (outcome, membership.map(|it| Barrier { post: it.posted + 1, shares: it.directed }))
    }

    /// If so, the answer can go with the next commit.
    pub fn has_passed(&self, Barrier { post, shares }: Barrier) -> bool {
        self.membership.as_ref().is_none_or(|it| {
            let mut pending = each(shares)
                .filter_map(|share| it.pending.get(&share)?.iter().find_map(|it| it.own_post));
            it.echoed >= post && pending.all(|first| first > post)
        })
    }

    /// Whether a cancel of it is on its way to another node, so that its mirrors do not show that yet.
    pub(crate) fn is_being_cancelled(&self, id: CommandId) -> bool {
        self.membership.as_ref().is_some_and(|it| {
            let posted = it.pending.values().flatten().map(|it| &it.directive);
            let mut all = posted.chain(it.unposted.iter().map(|it| &it.1));
            all.any(|it| matches!(it, Directive::Cancel(cancelled, _) if *cancelled == id))
        })
    }

    fn held(&self) -> Shares {
        ShareId::all().zip(&self.engines).filter(|it| !it.1.is_mirror()).map(|it| bit(it.0)).sum()
    }
}
