//! `+`, `-`, `*`, `/` and `%`. They fail rather than wrap, saturate, round a sum, or give an infinity or a NaN.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;

use super::{Checked, OVERFLOW, locate};
use crate::base::Fault;

macro_rules! operator {
    (
        $trait:ident, $function:ident, $symbol:literal:
        $(|$a:ident: $left:ty, $b:ident: $right:ty| -> $output:ty $body:block)+
    ) => {
        pub trait $trait<Right> {
            type Output;

            fn apply(&self, right: &Right) -> Checked<Self::Output>;
        }

        #[inline]
        pub fn $function<L: $trait<R>, R>(left: &L, right: &R, at: &str) -> Result<L::Output, Fault> {
            locate(left.apply(right), $symbol, at)
        }

        $(impl $trait<$right> for $left {
            type Output = $output;

            #[inline]
            fn apply(&self, right: &$right) -> Checked<$output> {
                let ($a, $b) = (self, right);
                $body
            }
        })+
    };
}

operator! { Add, add, "+":
    |a: i64, b: i64| -> i64 { a.checked_add(*b).ok_or(OVERFLOW) }
    |a: f64, b: f64| -> f64 { finite(a + b) }
    |a: Decimal, b: Decimal| -> Decimal { exact_sum(*a, *b) }
    |a: String, b: String| -> String { Ok([a.as_str(), b].concat()) }
    |a: SignedDuration, b: SignedDuration| -> SignedDuration { a.checked_add(*b).ok_or(OVERFLOW) }
    |a: Timestamp, b: SignedDuration| -> Timestamp { a.checked_add(*b).or(Err(OVERFLOW)) }
    |a: Date, b: SignedDuration| -> Date { a.checked_add(whole_days(*b)?).or(Err(OVERFLOW)) }
}

impl<T: Clone> Add<Self> for Vec<T> {
    type Output = Self;

    fn apply(&self, right: &Self) -> Checked<Self> {
        Ok([self.as_slice(), right].concat())
    }
}

operator! { Subtract, subtract, "-":
    |a: i64, b: i64| -> i64 { a.checked_sub(*b).ok_or(OVERFLOW) }
    |a: f64, b: f64| -> f64 { finite(a - b) }
    |a: Decimal, b: Decimal| -> Decimal { exact_sum(*a, -*b) }
    |a: SignedDuration, b: SignedDuration| -> SignedDuration { a.checked_sub(*b).ok_or(OVERFLOW) }
    |a: Timestamp, b: SignedDuration| -> Timestamp { a.checked_sub(*b).or(Err(OVERFLOW)) }
    |a: Date, b: SignedDuration| -> Date { a.checked_sub(whole_days(*b)?).or(Err(OVERFLOW)) }
    |a: Timestamp, b: Timestamp| -> SignedDuration { Ok(a.duration_since(*b)) }
    |a: Date, b: Date| -> SignedDuration { Ok(a.duration_since(*b)) }
}

operator! { Multiply, multiply, "*":
    |a: i64, b: i64| -> i64 { a.checked_mul(*b).ok_or(OVERFLOW) }
    |a: f64, b: f64| -> f64 { finite(a * b) }
    |a: Decimal, b: Decimal| -> Decimal { significant(a.checked_mul(*b), a.is_zero() || b.is_zero()) }
    |a: SignedDuration, b: i64| -> SignedDuration { nanoseconds(a.as_nanos().checked_mul((*b).into())) }
    |a: i64, b: SignedDuration| -> SignedDuration { Multiply::apply(b, a) }
}

operator! { Divide, divide, "/":
    |a: i64, b: i64| -> i64 { a.checked_div(divisor(*b)?).ok_or(OVERFLOW) }
    |a: f64, b: f64| -> f64 { finite(a / divisor(*b)?) }
    |a: Decimal, b: Decimal| -> Decimal { significant(a.checked_div(divisor(*b)?), a.is_zero()) }
    |a: SignedDuration, b: i64| -> SignedDuration { nanoseconds(a.as_nanos().checked_div(divisor(*b)?.into())) }
}

operator! { Remainder, remainder, "%":
    |a: i64, b: i64| -> i64 { Ok(a.wrapping_rem(divisor(*b)?)) }
    |a: f64, b: f64| -> f64 { finite(a % divisor(*b)?) }
    |a: Decimal, b: Decimal| -> Decimal { a.checked_rem(divisor(*b)?).map(unsigned_zero).ok_or(OVERFLOW) }
}

pub fn negate<T: Default + Subtract<T, Output = T>>(value: &T, at: &str) -> Result<T, Fault> {
    locate(T::default().apply(value), "-", at)
}

pub fn abs<T: Copy + Default + PartialOrd + Subtract<T, Output = T>>(value: &T, at: &str) -> Result<T, Fault> {
    locate(if *value > T::default() { Ok(*value) } else { T::default().apply(value) }, "abs", at)
}

pub(super) fn finite(value: f64) -> Checked<f64> {
    match value {
        _ if value.is_finite() => Ok(value),
        _ if value.is_nan() => Err("not a number"),
        _ => Err(OVERFLOW),
    }
}

/// Drops the sign of a zero, which `Decimal` would print as `-0`.
pub(super) fn unsigned_zero(value: Decimal) -> Decimal {
    if value.is_zero() { value.abs() } else { value }
}

fn divisor<T: Default + PartialEq>(value: T) -> Checked<T> {
    if value == T::default() { Err("division by zero") } else { Ok(value) }
}

fn nanoseconds(count: Option<i128>) -> Checked<SignedDuration> {
    count.and_then(SignedDuration::try_from_nanos_i128).ok_or(OVERFLOW)
}

fn whole_days(duration: SignedDuration) -> Checked<SignedDuration> {
    let day = SignedDuration::from_hours(24).as_nanos();
    if duration.as_nanos() % day == 0 { Ok(duration) } else { Err("a date moved by part of a day") }
}

/// Checks a product or a quotient. It may be rounded to fit a decimal, but rounding to zero is an underflow.
fn significant(result: Option<Decimal>, is_zero: bool) -> Checked<Decimal> {
    match result.ok_or(OVERFLOW)? {
        value if value.is_zero() && !is_zero => Err("underflow"),
        value => Ok(unsigned_zero(value)),
    }
}

/// Adds exactly or fails. `Decimal::checked_add` rounds when it runs out of digits, which would make or lose money.
fn exact_sum(a: Decimal, b: Decimal) -> Checked<Decimal> {
    let aligned = |a: Decimal, b: Decimal| {
        let mut scale = a.scale().max(b.scale());
        let digits_of = |value: Decimal| value.mantissa().checked_mul(10i128.pow(scale - value.scale()));
        let mut digits = digits_of(a)?.checked_add(digits_of(b)?)?;
        loop {
            match Decimal::try_from_i128_with_scale(digits, scale) {
                Ok(sum) => return Some(sum),
                Err(_) if scale > 0 && digits % 10 == 0 => (digits, scale) = (digits / 10, scale - 1),
                Err(_) => return None,
            }
        }
    };
    aligned(a, b).or_else(|| aligned(a.normalize(), b.normalize())).ok_or_else(|| match a.checked_add(b) {
        Some(_) => "more digits than a decimal holds (`round` the operands)",
        None => OVERFLOW,
    })
}
