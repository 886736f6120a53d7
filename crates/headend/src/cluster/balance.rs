//! Which node runs which shares. Each works it out from the same roll, so none leads.

use smms_model::ShareId;

use super::{Shares, bit, each};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Peer {
    /// Rises with each node that joins.
    pub(super) number: i64,
    pub(super) held: Shares,
    /// Those that it needs together, to move meters between them.
    pub(super) wanted: Shares,
    /// It has finished starting, is not stopping, and has an address of its own.
    pub(super) is_willing: bool,
}

/// The free shares that `me` should take, and those that it should give up.
pub(super) fn plan(me: Peer, others: &[Peer]) -> (Shares, Shares) {
    let free = !others.iter().fold(me.held, |held, it| held | it.held);
    let mut willing =
        Vec::from_iter(others.iter().chain([&me]).filter(|it| it.is_willing).copied());
    willing.sort_unstable_by_key(|it| it.number);
    if !me.is_willing {
        return (0, if willing.is_empty() { 0 } else { me.held });
    }
    let (mut spoken_for, mut mine) = (0, 0);
    for peer in &willing {
        mine |= if peer.number == me.number { peer.wanted & !spoken_for } else { 0 };
        spoken_for |= peer.wanted;
    }
    let (count, mut offered) = (usize::from(ShareId::COUNT), each(free & !spoken_for));
    for (rank, peer) in willing.iter().enumerate() {
        let due = count / willing.len() + usize::from(rank < count % willing.len());
        let kept = if peer.number == me.number { me.held & !spoken_for | mine } else { peer.held };
        let taken: Shares =
            offered.by_ref().take(due.saturating_sub(kept.count_ones() as usize)).map(bit).sum();
        if peer.number == me.number {
            // The lowest stay, since the first has the duties.
            let spare =
                each(me.held & !spoken_for).skip(due.saturating_sub(mine.count_ones() as usize));
            return (
                taken | free & mine,
                spare.map(bit).sum::<Shares>() | me.held & spoken_for & !mine,
            );
        }
    }
    (0, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// All act at once, until none would. It gives how many shares moved.
    fn settle(peers: &mut [Peer]) -> u32 {
        let mut moved = 0;
        for _ in 0..5 {
            let others = |me: &Peer| {
                Vec::from_iter(peers.iter().filter(|it| it.number != me.number).copied())
            };
            let plans = Vec::from_iter(peers.iter().map(|me| plan(*me, &others(me))));
            if plans.iter().all(|it| *it == (0, 0)) {
                return moved;
            }
            for (peer, (take, give)) in peers.iter_mut().zip(plans) {
                (peer.held, moved) = (peer.held & !give | take, moved + take.count_ones());
            }
            let all = peers.iter().fold(0, |all: Shares, it| all | it.held);
            assert_eq!(
                all.count_ones(),
                peers.iter().map(|it| it.held.count_ones()).sum::<u32>(),
                "{peers:?}"
            );
        }
        panic!("{peers:?} never settle");
    }

    fn counts(peers: &[Peer]) -> Vec<u32> {
        peers.iter().map(|it| it.held.count_ones()).collect()
    }

    #[test]
    fn shares_spread_evenly_and_few_move() {
        let mut peers = Vec::new();
        for number in 1..=18 {
            peers.push(Peer { number, is_willing: true, ..Peer::default() });
            assert_eq!(settle(&mut peers), 16 / number as u32);
            assert_eq!(counts(&peers).iter().sum::<u32>(), 16);
        }
        peers.truncate(4);
        settle(&mut peers);
        peers[0].is_willing = false;
        assert_eq!((settle(&mut peers), counts(&peers)), (4, vec![0, 6, 5, 5]));
    }

    #[test]
    fn a_node_gets_the_shares_that_it_needs_and_the_elder_first() {
        let mut peers =
            [1, 2, 3].map(|number| Peer { number, is_willing: true, ..Peer::default() });
        settle(&mut peers);
        (peers[1].wanted, peers[2].wanted) = (0x8001, 0x0FFF);
        settle(&mut peers);
        assert_eq!([peers[1].held & 0x8001, peers[2].held & 0x0FFF], [0x8001, 0x0FFE]);
        assert_eq!(counts(&peers).iter().sum::<u32>(), 16);
        (peers[1].wanted, peers[2].wanted) = (0, 0);
        settle(&mut peers);
        assert_eq!(counts(&peers), [6, 5, 5]);
    }

    #[test]
    fn the_last_node_keeps_its_shares_as_it_stops() {
        assert_eq!(plan(Peer { held: !0, ..Peer::default() }, &[Peer::default()]), (0, 0));
    }
}
