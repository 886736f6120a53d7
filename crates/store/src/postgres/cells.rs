//! The model's values as PostgreSQL's.

use std::error::Error;

use bytes::BytesMut;
use serde::de::DeserializeOwned;
use smms_model::{Day, Timestamp};
use tokio_postgres::{
    Row,
    types::{FromSql, IsNull, ToSql, Type, accepts, to_sql_checked},
};

use crate::{Result, StoreError};

/// PostgreSQL counts from 2000.
const DAYS_TO_2000: i32 = 10_957;
const MILLIS_TO_2000: i64 = DAYS_TO_2000 as i64 * 86_400_000;

type Converted<T> = std::result::Result<T, Box<dyn Error + Sync + Send>>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Date(pub(super) Day);

#[derive(Clone, Copy, Debug)]
pub(super) struct Time(pub(super) Timestamp);

impl ToSql for Date {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Converted<IsNull> {
        (self.0.number() - DAYS_TO_2000).to_sql(kind, out)
    }
    accepts!(DATE);
    to_sql_checked!();
}

impl FromSql<'_> for Date {
    fn from_sql(kind: &Type, raw: &[u8]) -> Converted<Self> {
        Ok(Self(Day::from_number(i32::from_sql(kind, raw)?.saturating_add(DAYS_TO_2000))))
    }
    accepts!(DATE);
}

impl ToSql for Time {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Converted<IsNull> {
        ((self.0.as_millis() - MILLIS_TO_2000) * 1000).to_sql(kind, out)
    }
    accepts!(TIMESTAMPTZ);
    to_sql_checked!();
}

impl FromSql<'_> for Time {
    fn from_sql(kind: &Type, raw: &[u8]) -> Converted<Self> {
        Ok(Self(Timestamp::from_millis(i64::from_sql(kind, raw)? / 1000 + MILLIS_TO_2000)))
    }
    accepts!(TIMESTAMPTZ);
}

/// A value in its wire form, which borrows nothing. `None` is null.
#[derive(Debug)]
pub(super) struct Encoded(Option<BytesMut>);

impl Encoded {
    pub(super) fn of(value: &dyn ToSql, kind: &Type) -> Result<Self> {
        let mut bytes = BytesMut::new();
        let written = value.to_sql_checked(kind, &mut bytes);
        let written = written.map_err(|cause| StoreError::Database(cause.to_string()))?;
        Ok(Self(matches!(written, IsNull::No).then_some(bytes)))
    }

    pub(super) fn size(&self) -> usize {
        self.0.as_ref().map_or(0, BytesMut::len)
    }
}

impl ToSql for Encoded {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Converted<IsNull> {
        let Some(bytes) = &self.0 else { return Ok(IsNull::Yes) };
        out.extend_from_slice(bytes);
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }
    to_sql_checked!();
}

/// A number or a limit. None that is stored is near the top.
pub(super) fn big(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

pub(super) fn damaged(column: &str) -> StoreError {
    StoreError::DamagedState(format!("a value in the column {column} cannot be read"))
}

pub(super) fn cell<'a, T: FromSql<'a>>(row: &'a Row, column: &str) -> Result<T> {
    row.try_get(column).map_err(|_| damaged(column))
}

pub(super) fn number<T: TryFrom<i64>>(row: &Row, column: &str) -> Result<T> {
    cell::<i64>(row, column)?.try_into().map_err(|_| damaged(column))
}

/// `None` for null.
pub(super) fn decoded<T: DeserializeOwned>(row: &Row, column: &str) -> Result<Option<T>> {
    let bytes: Option<&[u8]> = cell(row, column)?;
    bytes.map(postcard::from_bytes).transpose().map_err(|_| damaged(column))
}

pub(super) fn body<T: DeserializeOwned>(row: &Row) -> Result<T> {
    decoded(row, "body")?.ok_or_else(|| damaged("body"))
}

pub(super) fn bodies<T: DeserializeOwned>(rows: Vec<Row>) -> Result<Vec<T>> {
    rows.iter().map(body).collect()
}

/// One column of rows that go in as arrays.
pub(super) fn column<T, V>(rows: &[T], value: impl Fn(&T) -> V) -> Vec<V> {
    rows.iter().map(value).collect()
}

pub(super) fn encoded<T, V: serde::Serialize>(
    rows: &[T],
    value: impl Fn(&T) -> &V,
) -> Result<Vec<Vec<u8>>> {
    rows.iter().map(|row| crate::table::encode(value(row))).collect()
}
