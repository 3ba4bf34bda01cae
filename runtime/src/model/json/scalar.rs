//! JSON values that are neither arrays nor objects, read as one of the model's types.

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use uuid::Uuid;

use super::Json;
use crate::base::suggest;
use crate::model::{Key, Searchable, Type};

pub(crate) enum Scalar {
    Negative(i128),
    Natural(u128),
    Decimal(Decimal),
    /// Any other value, as its search key. Serde reads its JSON as it was written, so it needs no rewriting.
    Other(Key),
}

impl Scalar {
    /// Reads a value as the type `expected`. The error says what was expected and what was found.
    pub(crate) fn read(json: &Json<'_>, expected: &Type) -> Result<Self, String> {
        let scalar = match (expected, json) {
            (Type::Bool, Json::Bool(value)) => Some(Self::Other(value.key())),
            (Type::Int { min, max }, Json::Number(text)) => match whole_number(text) {
                Some(Self::Negative(value)) if value >= *min => Some(Self::Negative(value)),
                Some(Self::Natural(value)) if value <= *max => Some(Self::Natural(value)),
                _ => return Err(format!("expected a whole number from {min} to {max}, found {json}")),
            },
            (Type::Float, Json::Number(text)) => {
                text.parse::<f64>().ok().filter(|value| value.is_finite()).map(|value| Self::Other(value.key()))
            }
            (Type::Decimal, Json::Number(text)) => exact_decimal(text).map(Self::Decimal),
            (Type::Decimal, Json::Text(text)) => exact_decimal(text).map(Self::Decimal),
            (Type::String, Json::Text(text)) => Some(Self::Other(Key::text(text))),
            (Type::Timestamp, Json::Text(text)) => parse_as::<Timestamp>(text),
            (Type::Date, Json::Text(text)) if !text.contains(['T', 't', ' ']) => parse_as::<Date>(text),
            (Type::Duration, Json::Text(text)) => parse_as::<SignedDuration>(text),
            (Type::Uuid, Json::Text(text)) => parse_as::<Uuid>(text),
            (Type::Enum { variants, .. }, Json::Text(text)) if variants.contains(&text.as_str()) => {
                Some(Self::Other(Key::text(text)))
            }
            (Type::Enum { name, variants }, Json::Text(text)) => {
                return Err(format!("{json} is no `{name}`{}", suggest(text, variants.iter().copied())));
            }
            _ => None,
        };
        scalar.ok_or_else(|| mismatch(expected, json))
    }

    pub(crate) fn into_key(self) -> Key {
        match self {
            Self::Negative(value) => value.key(),
            Self::Natural(value) => value.key(),
            Self::Decimal(value) => value.key(),
            Self::Other(key) => key,
        }
    }
}

pub(super) fn mismatch(expected: &Type, found: &Json<'_>) -> String {
    let expected = match expected {
        Type::Bool => "`true` or `false`".to_owned(),
        Type::Int { .. } => "an int".to_owned(),
        Type::Float => "a finite number".to_owned(),
        Type::Decimal => "a decimal of at most 28 digits, such as \"12.50\"".to_owned(),
        Type::String => "a string".to_owned(),
        Type::Timestamp => {
            "a timestamp such as \"2026-12-31T23:59:00Z\", from the year 0000 to 9999-12-30T22:00:00Z".to_owned()
        }
        Type::Date => "a date such as \"2026-12-31\", in the years 0000 to 9999".to_owned(),
        Type::Duration => "a duration in hours or less, such as \"PT1H30M\"".to_owned(),
        Type::Uuid => "a UUID".to_owned(),
        Type::List(_) | Type::Set(_) => format!("an array, `{expected}`"),
        Type::Map(..) | Type::Record { .. } => "an object".to_owned(),
        Type::Enum { variants, .. } => format!("one of \"{}\"", variants.join("\", \"")),
        Type::Optional(_) | Type::Choice { .. } | Type::Tuple { .. } | Type::Opaque(_) => format!("a `{expected}`"),
    };
    format!("expected {expected}, found {found}")
}

/// RFC 3339 cannot write such a year. A timestamp's counts in UTC, as it would be written.
pub(super) fn has_negative_year(json: &Json<'_>, expected: &Type) -> bool {
    match (expected, json) {
        (Type::Timestamp, Json::Text(text)) => text.parse().is_ok_and(|time| Offset::UTC.to_datetime(time).year() < 0),
        (Type::Date, Json::Text(text)) => text.parse().is_ok_and(|date: Date| date.year() < 0),
        _ => false,
    }
}

/// Whether a number with a fraction or an exponent has digits that the nearest float lacks.
pub(super) fn is_rounded_as_float(text: &str) -> bool {
    let digits = |text: &str| {
        let mantissa = text.split(['e', 'E']).next().unwrap_or_default();
        mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
    };
    text.contains(['.', 'e', 'E'])
        && text.parse::<f64>().is_ok_and(|float| digits(&format!("{float:e}")) != digits(text))
}

fn parse_as<T: Searchable + std::str::FromStr>(text: &str) -> Option<Scalar> {
    text.parse::<T>().ok().map(|value| Scalar::Other(value.key()))
}

/// JSON does not tell `5` from `5.0` or `5e0`, so all three are whole.
fn whole_number(text: &str) -> Option<Scalar> {
    let digits = without_exponent(text)?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((&digits, ""));
    if fraction.bytes().any(|digit| digit != b'0') {
        return None;
    }
    match whole.parse::<i128>() {
        Ok(value) if value < 0 => Some(Scalar::Negative(value)),
        Ok(value) => Some(Scalar::Natural(value.unsigned_abs())),
        Err(_) => whole.parse().ok().map(Scalar::Natural),
    }
}

/// Reads a decimal, or returns `None` if it is malformed or would have to be rounded.
fn exact_decimal(text: &str) -> Option<Decimal> {
    let digits = without_exponent(text)?;
    let trimmed = if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits };
    Decimal::from_str_exact(&digits).or_else(|_| Decimal::from_str_exact(trimmed)).ok()
}

/// Writes a number without its exponent, so that `1.5e3` becomes `1500`. Returns `None` if it is malformed.
fn without_exponent(text: &str) -> Option<String> {
    let (sign, unsigned) = match text.strip_prefix('-') {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    if digits.is_empty() || digits.len() > 200 || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let point = whole.len().cast_signed() + isize::from(exponent.parse::<i8>().ok()?);
    Some(match usize::try_from(point) {
        Ok(point) if point >= digits.len() => format!("{sign}{digits:0<point$}"),
        Ok(point) if point > 0 => format!("{sign}{}.{}", &digits[..point], &digits[point..]),
        _ => format!("{sign}0.{}{digits}", "0".repeat(point.unsigned_abs())),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_read_exactly_or_not_at_all() {
        let read = |text| exact_decimal(text).map(|value| value.to_string());
        assert_eq!(read("12.50").unwrap(), "12.50");
        assert_eq!(read("1234567890.123456789012345678").unwrap(), "1234567890.123456789012345678");
        assert_eq!(read("-1.5e3").unwrap(), "-1500");
        assert_eq!(read("15E-3").unwrap(), "0.015");
        assert_eq!(read("1.000000000000000000000000000000000").unwrap(), "1");
        for text in ["0.00000000000000000000000000001", "1e29", "1e999", "1_000", "1,5", "", ".", "-", "NaN", "1e"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
