//! Profiles (class 7), which hold load profiles and event logs: their columns, ranges and rows.

use crate::{
    Data, DateTime, Member, Obis, Selection, Zone,
    error::{Error, Result},
};

pub const CLASS: u16 = 7;
const CLOCK_CLASS: u16 = 8;

/// What a profile's attribute 3 lists.
pub fn columns(listed: &Data) -> Result<Vec<Member>> {
    let column = |it: &Data| {
        let [class, object, index] = it.fields()?;
        Some(Obis::from_data(object)?.member(class.integer()?, index.integer()?))
    };
    let columns = listed.items().and_then(|all| all.iter().map(column).collect());
    columns.ok_or(Error::Malformed("a profile's columns are not a list of attributes"))
}

/// A column, as attribute 3 and a range name it.
pub fn column(Member { class, object, index }: Member) -> Data {
    Data::Structure(vec![Data::U16(class), object.into(), Data::I8(index), Data::U16(0)])
}

/// Where the time is.
pub fn clock_column(columns: &[Member]) -> Result<usize> {
    let place = columns.iter().position(|it| (it.class, it.index) == (CLOCK_CLASS, 2));
    place.ok_or(Error::Malformed("a profile has no column of times"))
}

/// Every column of the rows between two times. Meters differ on whether the ends count.
pub fn by_range(clock: Member, from: DateTime, to: DateTime) -> Selection {
    (1, Data::Structure(vec![column(clock), from.into(), to.into(), Data::Array(Vec::new())]))
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// In milliseconds since 1970 began.
    pub time: i64,
    /// One for each column.
    pub values: Vec<Data>,
}

/// How a meter writes its rows.
#[derive(Clone, Copy, Debug)]
pub struct Layout<'a> {
    pub columns: &'a [Member],
    /// Attribute 4, in seconds. 0 for a log.
    pub period: u32,
    pub zone: Zone,
    /// A null value is the same as the one above it. Otherwise it stays null.
    pub null_repeats: bool,
}

impl Layout<'_> {
    /// The rows of a buffer, in its order. A null time is a period after the one above, and a
    /// delta is added to the value above. A row whose time names no moment is left out.
    pub fn rows(&self, buffer: Data) -> Result<Vec<Row>> {
        let clock = clock_column(self.columns)?;
        let Data::Array(given) = buffer else {
            return Err(Error::Malformed("a profile is not an array"));
        };
        let (mut rows, mut follows) = (Vec::<Row>::with_capacity(given.len()), false);
        for row in given {
            let mut values = match row {
                Data::Structure(values) | Data::Array(values)
                    if values.len() == self.columns.len() =>
                {
                    values
                }
                _ => return Err(Error::Malformed("a row does not have the profile's columns")),
            };
            let above = rows.last().filter(|_| follows);
            let stamp =
                values.get(clock).filter(|it| **it != Data::Null && it.bytes() != Some(&[]));
            let time = match (stamp, above) {
                (Some(stamp), _) => stamp.date_time().and_then(|it| it.millis(self.zone)),
                (None, Some(above)) if self.period > 0 => {
                    Some(above.time.saturating_add(i64::from(self.period) * 1000))
                }
                (None, _) => {
                    return Err(Error::Malformed("a row has no time, and follows none that has"));
                }
            };
            for (value, above) in values.iter_mut().zip(above.iter().flat_map(|it| &it.values)) {
                match *value {
                    Data::Null if self.null_repeats => value.clone_from(above),
                    Data::Delta(change) => {
                        let sum = above.integer::<i64>().and_then(|it| it.checked_add(change));
                        *value = sum.map_or(Data::Null, Data::I64);
                    }
                    _ => {}
                }
            }
            follows = time.is_some();
            rows.extend(time.map(|time| Row { time, values }));
        }
        Ok(rows)
    }
}
