//! The nodes, and their leases. The database's clock says when a node that has gone quiet loses its
//! shares, and the node's own says, sooner, when it must stop.

use std::{
    hash::{BuildHasher, RandomState},
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use smms_model::{Epoch, ShareId};
use tokio_postgres::Row;

use super::{
    cells::{big, cell, column, number},
    connection::Connection,
};
use crate::{Batch, Lease, Member, Result, StoreError, medium::lock};

/// With the time for another node to notice, and for collectors to find it, this makes under 10 s.
const TERM: Duration = Duration::from_secs(6);
/// For clocks that run at different rates, and for an order that is about to leave.
const MARGIN: Duration = Duration::from_secs(1);

/// This node's standing.
pub(super) struct Tenure {
    /// Differs with each opening. Its connections have it as their `application_name`.
    pub(super) name: String,
    /// `None` until it is on the roll. Once it has passed, it is never moved.
    until: Mutex<Option<Instant>>,
    /// The position of the last post that it has read.
    pub(super) followed: AtomicU64,
    pub(super) bulletin: Mutex<Vec<u8>>,
}

pub(super) fn lease(row: &Row) -> Result<Lease> {
    let (share, epoch) = (ShareId(number(row, "share")?), Epoch(number(row, "epoch")?));
    Ok(Lease { share, epoch, followed: number(row, "followed")? })
}

fn numbers(shares: &[ShareId]) -> Vec<i16> {
    column(shares, |it| it.0.into())
}

impl Tenure {
    pub(super) fn new() -> Self {
        let name = format!("smms-{:016x}", RandomState::new().hash_one(std::process::id()));
        let (until, followed, bulletin) = Default::default();
        Self { name, until, followed, bulletin }
    }

    pub(super) fn check(&self) -> Result<()> {
        let has_lapsed = lock(&self.until).is_some_and(|until| until <= Instant::now());
        if has_lapsed { Err(StoreError::Lapsed) } else { Ok(()) }
    }

    /// From now on the posts that it has yet to read are kept.
    pub(super) fn enrol(&self, db: &mut Connection, address: &str) -> Result<()> {
        let sql = "INSERT INTO nodes (name, address, expires, followed)
            VALUES ($1, $2, clock_timestamp() + make_interval(secs => $3), 0)";
        let asked = Instant::now();
        db.run(sql, &[&self.name, &address, &TERM.as_secs_f64()])?;
        *lock(&self.until) = Some(asked + TERM - MARGIN);
        Ok(())
    }

    /// Renews its own place, and strikes off the nodes that have not.
    pub(super) fn renew(&self, db: &mut Connection) -> Result<()> {
        let sql = "UPDATE nodes SET expires = clock_timestamp() + make_interval(secs => $2), followed = $3, bulletin = $4
            WHERE name = $1 RETURNING number";
        let (asked, bulletin) = (Instant::now(), lock(&self.bulletin).clone());
        self.check()?;
        let followed = big(self.followed.load(Ordering::Relaxed));
        let is_kept =
            !db.rows(sql, &[&self.name, &TERM.as_secs_f64(), &followed, &bulletin])?.is_empty();
        if let Some(until) = lock(&self.until).as_mut().filter(|it| Instant::now() < **it) {
            *until = if is_kept { asked + TERM - MARGIN } else { asked };
        }
        // One that stalled in a commit still has its locks.
        let sql =
            "WITH gone AS (DELETE FROM nodes WHERE expires < clock_timestamp() RETURNING name)
            SELECT (SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
                WHERE application_name = gone.name AND usename = current_user) FROM gone";
        db.run(sql, &[])
    }

    /// So that no other node need wait for its shares.
    pub(super) fn resign(&self, db: &mut Connection) -> Result<()> {
        let resigned = db.run("DELETE FROM nodes WHERE name = $1", &[&self.name]);
        *lock(&self.until) = Some(Instant::now());
        resigned
    }

    pub(super) fn roll(&self, db: &mut Connection) -> Result<Vec<Member>> {
        let sql = "SELECT number, name, address, bulletin, ARRAY (SELECT share FROM leases WHERE node = name) AS shares
            FROM nodes ORDER BY number";
        let member = |row: &Row| {
            Ok(Member {
                number: cell(row, "number")?,
                is_me: cell::<&str>(row, "name")? == self.name,
                address: cell(row, "address")?,
                shares: column(&cell::<Vec<i16>>(row, "shares")?, |it| ShareId(*it as u8)),
                bulletin: cell(row, "bulletin")?,
            })
        };
        db.rows(sql, &[])?.iter().map(member).collect()
    }

    /// Those of the shares that no other node has. It waits for any commit of their last owner.
    pub(super) fn take(
        &self,
        db: &mut Connection,
        shares: &[ShareId],
        floor: Epoch,
    ) -> Result<Vec<Lease>> {
        // A taker that waited for the row sees its new epoch, but not a node that has only just joined.
        let sql = "WITH free AS (
                SELECT share, epoch FROM leases WHERE share = ANY ($1)
                    AND NOT EXISTS (SELECT FROM nodes WHERE name = node AND name <> $2))
            UPDATE leases SET epoch = greatest(leases.epoch, $3) + 1, node = $2 FROM free
            WHERE (leases.share, leases.epoch) = (free.share, free.epoch)
            RETURNING leases.share::bigint, leases.epoch, followed";
        db.rows(sql, &[&numbers(shares), &self.name, &big(floor.0)])?.iter().map(lease).collect()
    }
}

/// Locks the leases that the batch stands on, and notes how far their engines have obeyed.
pub(super) fn check_epochs(db: &mut Connection, batch: &Batch) -> Result<()> {
    let posting = batch.posting.as_ref();
    let written = batch.shares.iter().map(|write| (write.share, write.epoch));
    let claimed =
        Vec::from_iter(written.chain(posting.iter().flat_map(|it| it.held.iter().copied())));
    let sql = "UPDATE leases SET followed = greatest(followed, $2), node = CASE WHEN share <> ALL ($3) THEN node END
        WHERE share = ANY ($1) RETURNING share::bigint, epoch, followed";
    let (followed, released) = posting.map_or((0, &[][..]), |it| (big(it.followed), &it.released));
    let shares = column(&claimed, |it| i16::from(it.0.0));
    db.require(sql, &[&shares, &followed, &numbers(released)], move |rows| {
        let latest = rows.iter().map(lease).collect::<Result<Vec<_>>>()?;
        let stale =
            claimed.iter().find(|claim| !latest.iter().any(|it| (it.share, it.epoch) == **claim));
        stale.map_or(Ok(()), |(share, _)| Err(StoreError::Fenced(*share)))
    })
}
