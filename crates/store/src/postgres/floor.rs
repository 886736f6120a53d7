//! The bare work that benchmarks set a node beside.

use smms_model::{MeterDay, Timestamp};

use super::{Database, reads};
use crate::{Result, StoreError};

impl Database {
    /// Refuses one that a server or a migration has used.
    pub fn require_unused(&self) -> Result<()> {
        let used =
            self.pool.rows("(SELECT FROM journal LIMIT 1) UNION ALL (SELECT FROM nodes)", &[])?;
        if used.is_empty() { Ok(()) } else { Err(StoreError::NotEmpty) }
    }

    /// The rows of these days and nothing else, in one transaction.
    pub fn copy_bare(&self, days: &[MeterDay]) -> Result<()> {
        self.pool.transact(|db| {
            reads::write(db, &Vec::from_iter(days.iter().map(|it| (Timestamp::default(), it))))
        })
    }

    /// A row for each, in one statement.
    pub fn insert_bare(&self, bodies: &[&[u8]]) -> Result<()> {
        let sql = "INSERT INTO key_rings SELECT nextval('read_batches'), body FROM unnest($1::bytea[]) body";
        self.pool.rows(sql, &[&bodies]).map(drop)
    }

    /// Undoes the two above.
    pub fn clear_bare(&self) -> Result<()> {
        self.pool.with(|db| db.script("TRUNCATE reads, key_rings"))
    }

    /// Removes everything that `smms` has in the database.
    pub fn destroy(&self) -> Result<()> {
        self.pool.with(|db| db.script("DROP SCHEMA smms, smms_report CASCADE"))
    }
}
