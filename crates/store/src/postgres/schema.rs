//! Making the tables, and bringing older ones up to date.

use super::{cells::number, connection::Connection};
use crate::{Result, StoreError, disk::FORMAT};

/// Each with the format that it leaves. A format that changes no table still needs its step.
const MIGRATIONS: [(u32, &str); 1] = [(7, include_str!("001.sql"))];
const _: () = assert!(MIGRATIONS[MIGRATIONS.len() - 1].0 == FORMAT);

/// Within a transaction. Nodes that start together take turns.
pub(super) fn migrate(db: &mut Connection) -> Result<()> {
    db.script("SELECT pg_advisory_xact_lock(hashtext('smms schema'))")?;
    if db.rows("SELECT WHERE to_regclass('smms.migrations') IS NOT NULL", &[])?.is_empty() {
        db.script("CREATE SCHEMA smms;
            CREATE TABLE migrations (format bigint PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now())")?;
    }
    let found = number(
        &db.row("SELECT coalesce(max(format), 0) AS format FROM migrations", &[])?,
        "format",
    )?;
    if found > FORMAT {
        return Err(StoreError::NewerDatabase { found, known: FORMAT });
    }
    for (format, script) in MIGRATIONS.into_iter().filter(|it| it.0 > found) {
        db.script(script)?;
        db.run("INSERT INTO migrations VALUES ($1)", &[&i64::from(format)])?;
    }
    Ok(())
}
