//! Statements, their parameters and their rows, in terms that name no database.

use std::borrow::Cow;
use std::sync::Arc;

use jiff::Timestamp;

use super::{Result, damaged};

pub(crate) struct Query<'a> {
    pub sql: String,
    pub values: Vec<Value<'a>>,
    /// Whether to plan the statement on every run, because a plan cached for other values could be slow.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "SQLite plans without looking at values"))]
    pub replan: bool,
}

pub(crate) enum Value<'a> {
    Int(i64),
    Text(Cow<'a, str>),
    /// A text that the driver can keep without a copy.
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "PostgreSQL's driver copies every text"))]
    Shared(&'a Arc<str>),
    Bytes(&'a [u8]),
    /// An event id or a system id.
    Id(u128),
    List(Column<'a>),
}

/// One value for each of many rows, sent as a single parameter so that the SQL is the same for any number.
pub(crate) enum Column<'a> {
    Int(Vec<i64>),
    Text(Vec<Cow<'a, str>>),
    Bytes(Vec<&'a [u8]>),
    Id(Vec<u128>),
    Time(Vec<Timestamp>),
}

impl<'a> Column<'a> {
    /// Stores each number as [`Params::number`] does.
    pub fn numbers(numbers: impl Iterator<Item = u64>) -> Self {
        Self::Int(numbers.map(u64::cast_signed).collect())
    }

    pub fn texts(texts: impl Iterator<Item = &'a str>) -> Self {
        Self::Text(texts.map(Cow::Borrowed).collect())
    }

    pub fn ids(ids: impl Iterator<Item = impl Into<u128>>) -> Self {
        Self::Id(ids.map(Into::into).collect())
    }
}

/// Collects a statement's parameters while its SQL is built. Each method returns a placeholder, such as `$1`.
#[derive(Default)]
pub(crate) struct Params<'a>(Vec<Value<'a>>);

impl<'a> Params<'a> {
    pub fn add(&mut self, value: Value<'a>) -> String {
        self.0.push(value);
        format!("${}", self.0.len())
    }

    /// Adds values for `?` placeholders.
    #[cfg(feature = "sqlite")]
    pub fn extend(&mut self, values: impl IntoIterator<Item = Value<'a>>) {
        self.0.extend(values);
    }

    /// A number to store. One above `i64::MAX` is stored as the negative number with the same bits.
    pub fn number(&mut self, number: u64) -> String {
        self.add(Value::Int(number.cast_signed()))
    }

    /// A number to compare with, or a limit. One above `i64::MAX` becomes `i64::MAX`.
    pub fn bound(&mut self, number: u64) -> String {
        self.add(Value::Int(number.try_into().unwrap_or(i64::MAX)))
    }

    pub fn text(&mut self, text: impl Into<Cow<'a, str>>) -> String {
        self.add(Value::Text(text.into()))
    }

    pub fn bytes(&mut self, bytes: &'a [u8]) -> String {
        self.add(Value::Bytes(bytes))
    }

    pub fn id(&mut self, id: impl Into<u128>) -> String {
        self.add(Value::Id(id.into()))
    }

    pub fn query(self, sql: impl Into<String>) -> Query<'a> {
        Query { sql: sql.into(), values: self.0, replan: false }
    }
}

pub(crate) trait Row {
    /// The database's zero time, in microseconds since 1970.
    const EPOCH: i64 = 0;

    fn is_null(&self, column: usize) -> bool;
    fn int(&self, column: usize) -> Result<i64>;
    fn text(&self, column: usize) -> Result<&str>;
    fn id<Id: From<u128>>(&self, column: usize) -> Result<Id>;

    fn time(&self, column: usize) -> Result<Timestamp> {
        Timestamp::from_microsecond(self.int(column)?.saturating_add(Self::EPOCH)).map_err(damaged)
    }

    fn number(&self, column: usize) -> Result<u64> {
        self.int(column).map(i64::cast_unsigned)
    }
}

/// Implements [`Row`] for one of sqlx's rows, whose times count microseconds from `epoch`.
macro_rules! implement_row {
    ($row:ty, epoch = $epoch:expr) => {
        const _: () = {
            use sqlx::{Row as _, ValueRef as _};
            use $crate::stores::sql::{Result, Row, damaged, id_from_bytes};

            impl Row for $row {
                const EPOCH: i64 = $epoch;

                fn is_null(&self, column: usize) -> bool {
                    self.try_get_raw(column).is_ok_and(|value| value.is_null())
                }

                fn int(&self, column: usize) -> Result<i64> {
                    self.try_get_unchecked(column).map_err(damaged)
                }

                fn text(&self, column: usize) -> Result<&str> {
                    self.try_get_unchecked(column).map_err(damaged)
                }

                fn id<Id: From<u128>>(&self, column: usize) -> Result<Id> {
                    id_from_bytes(self.try_get_unchecked(column).map_err(damaged)?)
                }
            }
        };
    };
}
pub(crate) use implement_row;

pub(crate) fn id_from_bytes<Id: From<u128>>(bytes: &[u8]) -> Result<Id> {
    let bytes = bytes.try_into().map_err(|_| damaged(format_args!("an id has {} bytes, not 16", bytes.len())))?;
    Ok(u128::from_be_bytes(bytes).into())
}

pub(crate) fn id_from_hex<Id: From<u128>>(digits: &str) -> Result<Id> {
    let bits = u128::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 32);
    bits.map(Id::from).ok_or_else(|| damaged(format_args!("an id has {} bytes, not 16", digits.len() / 2)))
}
