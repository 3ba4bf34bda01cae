//! Timestamps, dates and durations. Days are in UTC, so that a replay gives the same result in every time zone.

use jiff::civil::{Date, Time};
use jiff::tz::Offset;
use jiff::{SignedDuration, Span, Timestamp};

use super::{OVERFLOW, locate};
use crate::base::Fault;

pub fn to_date(time: &Timestamp) -> Date {
    Offset::UTC.to_datetime(*time).date()
}

pub fn to_timestamp(date: &Date, at: &str) -> Result<Timestamp, Fault> {
    locate(Offset::UTC.to_timestamp(date.to_datetime(Time::midnight())).or(Err(OVERFLOW)), "to_timestamp", at)
}

pub fn add_months(date: &Date, months: &i64, at: &str) -> Result<Date, Fault> {
    let moved = Span::new().try_months(*months).and_then(|span| date.checked_add(span));
    locate(moved.or(Err(OVERFLOW)), "add_months", at)
}

pub fn year(date: &Date) -> i64 {
    date.year().into()
}

pub fn month(date: &Date) -> i64 {
    date.month().into()
}

pub fn day(date: &Date) -> i64 {
    date.day().into()
}

pub fn weekday(date: &Date) -> i64 {
    date.weekday().to_monday_one_offset().into()
}

pub fn to_days(duration: &SignedDuration) -> i64 {
    duration.as_hours() / 24
}

pub fn to_hours(duration: &SignedDuration) -> i64 {
    duration.as_hours()
}

pub fn to_minutes(duration: &SignedDuration) -> i64 {
    duration.as_mins()
}

pub fn to_seconds(duration: &SignedDuration) -> i64 {
    duration.as_secs()
}

pub fn to_milliseconds(duration: &SignedDuration, at: &str) -> Result<i64, Fault> {
    locate(duration.as_millis().try_into().or(Err(OVERFLOW)), "to_milliseconds", at)
}
