//! Reads the settings that follow the `?` of a store URL.

use std::time::Duration;

use jiff::SignedDuration;

use super::url::misconfigured;
use crate::adapter::StoreError;
use crate::base::excerpt;

/// Both databases count a timeout's milliseconds in 31 bits.
pub(super) const LONGEST_TIMEOUT: Duration = Duration::from_secs(24 * 24 * 3600);

const LARGEST_POOL: u32 = 1000;

/// Splits a URL into the part before the `?`, and each setting's name and value, still percent-encoded.
pub(super) fn split(url: &str) -> (&str, impl Iterator<Item = (&str, &str)>) {
    let (place, settings) = url.split_once('?').unwrap_or((url, ""));
    let settings = settings.split('&').filter(|setting| !setting.is_empty());
    (place, settings.map(|setting| setting.split_once('=').unwrap_or((setting, ""))))
}

pub(super) fn decode(text: &str) -> Result<String, StoreError> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8();
    decoded.map(String::from).map_err(|_| misconfigured("the store URL has a `%` escape that is not UTF-8"))
}

pub(super) fn count(name: &str, value: &str) -> Result<u32, StoreError> {
    value.parse().map_err(|_| bad_value(name, value, "a whole number"))
}

pub(super) fn duration(name: &str, value: &str) -> Result<Duration, StoreError> {
    let duration = value.parse::<SignedDuration>().ok().and_then(|duration| duration.try_into().ok());
    duration.ok_or_else(|| bad_value(name, value, "a time such as `5s` or `250ms`"))
}

pub(super) fn check_pool_size(size: u32) -> Result<(), StoreError> {
    match size {
        1..=LARGEST_POOL => Ok(()),
        _ => Err(bad_value("pool_size", &size.to_string(), &format!("from 1 to {LARGEST_POOL}"))),
    }
}

pub(super) fn bad_value(name: &str, value: &str, expected: &str) -> StoreError {
    misconfigured(format!("the store's `{name}` must be {expected}, not `{}`", excerpt(value)))
}
