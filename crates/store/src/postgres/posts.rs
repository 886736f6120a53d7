//! The posts that tell each node of the others' commits, and the threads that listen for them.

use std::{
    sync::{Arc, Mutex, mpsc},
    thread,
    time::Duration,
};

use tokio_postgres::Row;

use super::{
    cells::{big, cell, number},
    connection::Connection,
    nodes::{Tenure, lease},
    pool::Pool,
};
use crate::{Joining, Member, Post, Result, StoreError, medium::lock};

/// It is also how soon a post is read if its notification was lost.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// Between two deletions of the posts that all have read.
const BEATS_PER_TRIM: u32 = 10;
/// A night's commits post some hundred kilobytes each.
const POSTS_PER_READ: usize = 200;

/// What the heartbeat leaves for the node.
#[derive(Default)]
pub(super) struct Watch {
    pub(super) roll: Mutex<Option<Vec<Member>>>,
    pub(super) alarm: Mutex<Option<Box<dyn Fn() + Send>>>,
}

impl Watch {
    pub(super) fn ring(&self) {
        lock(&self.alarm).iter().for_each(|alarm| alarm());
    }
}

fn post(row: &Row) -> Result<Post> {
    let changes: Option<Vec<u8>> = cell(row, "changes")?;
    Ok(Post {
        position: number(row, "position")?,
        is_own: changes.is_none(),
        orders: cell(row, "orders")?,
        changes,
    })
}

/// All those after `after`.
pub(super) fn read(db: &mut Connection, node: &str, after: u64) -> Result<Vec<Post>> {
    let sql = "SELECT position, orders, CASE WHEN node <> $1 THEN changes END AS changes
        FROM posts WHERE position > $2 ORDER BY position LIMIT $3";
    let mut posts = Vec::new();
    loop {
        let rows =
            db.rows(sql, &[&node, &big(after + posts.len() as u64), &big(POSTS_PER_READ)])?;
        for row in &rows {
            let next = after + posts.len() as u64 + 1;
            // Only a node that was struck off finds one gone.
            posts
                .push(Some(post(row)?).filter(|it| it.position == next).ok_or(StoreError::Lapsed)?);
        }
        if rows.len() < POSTS_PER_READ {
            return Ok(posts);
        }
    }
}

/// Within a snapshot.
pub(super) fn joining(db: &mut Connection) -> Result<Joining> {
    let leases = db.rows("SELECT share::bigint, epoch, followed FROM leases", &[])?;
    let sql = "SELECT position, orders, NULL::bytea AS changes FROM posts
        WHERE position > (SELECT min(followed) FROM leases) ORDER BY position";
    Ok(Joining {
        position: number(&db.row("SELECT posts FROM head", &[])?, "posts")?,
        posts: db.rows(sql, &[])?.iter().map(post).collect::<Result<_>>()?,
        leases: leases.iter().map(lease).collect::<Result<_>>()?,
    })
}

/// It has a connection of its own, so that no load on the others delays it. It ends when the sender is dropped.
pub(super) fn start_heartbeat(
    tenure: Arc<Tenure>,
    pool: Pool,
    watch: Arc<Watch>,
) -> Result<mpsc::Sender<()>> {
    let (running, stop) = mpsc::channel();
    let beat = move |line: &mut Option<Connection>, count: u32| {
        let db = match line {
            Some(db) => db,
            None => {
                let (watch, own) = (Arc::clone(&watch), tenure.name.clone());
                // Its own posts can wait for the next that it reads.
                line.insert(pool.listen(move |poster| _ = (poster != own).then(|| watch.ring()))?)
            }
        };
        let beaten = tenure.renew(db).and_then(|()| tenure.roll(db));
        let beaten = beaten.map(|roll| *lock(&watch.roll) = Some(roll));
        watch.ring();
        let sql = "DELETE FROM posts WHERE position IN (
            SELECT position FROM posts
            WHERE position <= least((SELECT min(followed) FROM leases), (SELECT min(followed) FROM nodes))
            LIMIT 5000 FOR UPDATE SKIP LOCKED)";
        if count.is_multiple_of(BEATS_PER_TRIM) {
            beaten.and_then(|()| db.run(sql, &[]))
        } else {
            beaten
        }
    };
    let beating = move || {
        let (mut line, mut count) = (None, 0_u32);
        while stop.recv_timeout(HEARTBEAT * count.min(1)) == Err(mpsc::RecvTimeoutError::Timeout) {
            count = count.wrapping_add(1);
            // One that fails is tried again, until the lease lapses.
            if beat(&mut line, count).is_err() {
                line = None;
            }
        }
    };
    let spawned = thread::Builder::new().name("heartbeat".into()).spawn(beating);
    spawned.map(|_| running).map_err(|cause| StoreError::Database(cause.to_string()))
}
