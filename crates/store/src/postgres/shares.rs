//! What each share's engine starts from: its day, its tallies and its commands' progress.

use std::{collections::BTreeMap, sync::Arc};

use smms_model::{CommandId, Entry, Progress, ShareId};
use tokio_postgres::Row;

use super::{
    cells::{Date, big, bodies, body, cell, column, encoded, number},
    connection::Connection,
};
use crate::{Result, ShareSnapshot, ShareWrite, StoreError, table::encode};

pub(super) fn write<'a>(
    db: &mut Connection,
    writes: impl Iterator<Item = &'a ShareWrite>,
) -> Result<()> {
    let (mut tallies, mut pieces) = (BTreeMap::new(), Vec::new());
    for write in writes {
        let share = i16::from(write.share.0);
        if let Some(today) = write.today {
            let sql =
                "INSERT INTO shares VALUES ($1, $2) ON CONFLICT (share) DO UPDATE SET today = $2";
            db.run(sql, &[&share, &Date(today)])?;
        }
        if let Some(days) = write.tallied {
            let sql = "DELETE FROM tallies WHERE share = $1 AND day NOT BETWEEN $2 AND $3";
            db.run(sql, &[&share, &Date(days.first()), &Date(days.last())])?;
        }
        for tally in &write.tallies {
            tallies.insert((share, encode(&tally.0)?), tally);
        }
        pieces.extend(write.progress.iter().map(|it| (share, it)));
    }
    let tallies = Vec::from_iter(tallies);
    if !tallies.is_empty() {
        let sql = "INSERT INTO tallies SELECT * FROM unnest($1::smallint[], $2::bytea[], $3::date[], $4::bytea[])
            ON CONFLICT (share, key) DO UPDATE SET body = excluded.body";
        let (shares, keys) = (column(&tallies, |it| it.0.0), column(&tallies, |it| it.0.1.clone()));
        db.run(
            sql,
            &[
                &shares,
                &keys,
                &column(&tallies, |it| Date(it.1.0.day)),
                &encoded(&tallies, |it| it.1)?,
            ],
        )?;
    }
    // A whole piece replaces those before it, and one that ends the command speaks for them.
    for (share, write) in pieces.iter().filter(|it| it.1.earlier_pieces > 0) {
        let place: [super::connection::Value<'_>; 2] = [&big(write.command.0), share];
        if write.piece.scope.is_none() && write.earlier_pieces > 1 {
            db.run("DELETE FROM progress WHERE command = $1 AND share = $2 AND piece > 0", &place)?;
        } else if write.piece.scope.is_some() && !write.live {
            db.run("UPDATE progress SET live = false WHERE command = $1 AND share = $2", &place)?;
        }
    }
    if pieces.is_empty() {
        return Ok(());
    }
    let sql = "INSERT INTO progress
        SELECT * FROM unnest($1::bigint[], $2::smallint[], $3::integer[], $4::boolean[], $5::bytea[])
        ON CONFLICT (command, share, piece) DO UPDATE SET live = excluded.live, body = excluded.body";
    db.run(
        sql,
        &[
            &column(&pieces, |it| big(it.1.command.0)),
            &column(&pieces, |it| it.0),
            &column(&pieces, |it| {
                it.1.piece.scope.as_ref().map_or(0, |_| it.1.earlier_pieces as i32)
            }),
            &column(&pieces, |it| it.1.live),
            &encoded(&pieces, |it| &it.1.piece)?,
        ],
    )
}

/// The pieces of one command and share, in order.
fn applied(pieces: &[Row]) -> Result<Progress> {
    let mut progress = Progress::default();
    pieces.iter().try_for_each(|row| body(row).map(|piece| progress.apply(piece)))?;
    Ok(progress)
}

fn by_owner(rows: &[Row]) -> impl Iterator<Item = &[Row]> {
    rows.chunk_by(|a, b| cell::<i64>(a, "owner").ok() == cell(b, "owner").ok())
}

pub(super) fn progress(
    db: &mut Connection,
    command: CommandId,
    share: Option<ShareId>,
) -> Result<Progress> {
    let sql = "SELECT share::bigint AS owner, body FROM progress
        WHERE command = $1 AND share = coalesce($2, share) ORDER BY share, piece";
    let (rows, mut all) =
        (db.rows(sql, &[&big(command.0), &share.map(|it| i16::from(it.0))])?, Progress::default());
    by_owner(&rows).try_for_each(|pieces| applied(pieces).map(|it| all.merge(it)))?;
    Ok(all)
}

pub(super) fn snapshot(db: &mut Connection, share: ShareId) -> Result<ShareSnapshot> {
    let share = i16::from(share.0);
    let today = db.rows("SELECT today FROM shares WHERE share = $1", &[&share])?;
    let today = today.first().map(|row| cell(row, "today")).transpose()?.map(|Date(day)| day);
    let mut tallies: Vec<(_, _)> =
        bodies(db.rows("SELECT body FROM tallies WHERE share = $1", &[&share])?)?;
    tallies.sort_by_key(|it| it.0);

    let sql = "SELECT body FROM journal WHERE sequence IN (SELECT command FROM progress WHERE share = $1 AND live)";
    let entries: Vec<Entry> = bodies(db.rows(sql, &[&share])?)?;
    let commands =
        BTreeMap::from_iter(entries.iter().filter_map(Entry::command).map(|it| (it.id, it)));
    let sql = "SELECT command AS owner, body FROM progress
        WHERE share = $1 AND command IN (SELECT command FROM progress WHERE share = $1 AND live)
        ORDER BY command, piece";
    let live = |pieces: &[Row]| {
        let id = CommandId(number(&pieces[0], "owner")?);
        let missing = || StoreError::DamagedState(format!("command {id} is not in the journal"));
        Ok((
            Arc::clone(commands.get(&id).ok_or_else(missing)?),
            applied(pieces)?,
            pieces.len() as u32,
        ))
    };
    let live = by_owner(&db.rows(sql, &[&share])?).map(live).collect::<Result<_>>()?;
    Ok(ShareSnapshot { today, live, tallies })
}
