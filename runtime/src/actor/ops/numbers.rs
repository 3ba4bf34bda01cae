//! Rounding, conversions between the kinds of number, and the lesser or greater of two values.

use rust_decimal::{Decimal, RoundingStrategy};

use super::arithmetic::{finite, unsigned_zero};
use super::{Checked, OVERFLOW, locate};
use crate::base::Fault;

/// A decimal literal. The `.actor` compiler has checked its range, so the conversion cannot fail.
pub fn decimal(digits: i128, scale: u32) -> Decimal {
    Decimal::try_from_i128_with_scale(digits, scale).unwrap_or_default()
}

pub fn widen(value: &i64) -> Decimal {
    Decimal::from(*value)
}

/// Converts a number through its text, so that the float 0.1 becomes the decimal 0.1 and each result is the nearest.
fn convert<T: std::str::FromStr>(text: &str) -> Checked<T> {
    text.parse().or(Err(OVERFLOW))
}

pub fn to_float(value: &impl ToString, at: &str) -> Result<f64, Fault> {
    locate(convert(&value.to_string()), "to_float", at)
}

pub fn to_decimal(value: &impl ToString, at: &str) -> Result<Decimal, Fault> {
    let text = value.to_string();
    let is_lost = |decimal: &Decimal| decimal.is_zero() && text.contains(|digit| matches!(digit, '1'..='9'));
    let converted = convert(&text).and_then(|decimal| if is_lost(&decimal) { Err("underflow") } else { Ok(decimal) });
    locate(converted.map(unsigned_zero), "to_decimal", at)
}

pub fn to_int(value: &impl Fractional, at: &str) -> Result<i64, Fault> {
    locate(value.whole().and_then(|whole| whole.try_into().ok()).ok_or(OVERFLOW), "to_int", at)
}

pub trait Fractional: Sized {
    fn whole(&self) -> Option<i128>;
    fn down(&self) -> Self;
    fn up(&self) -> Self;
    fn nearest(&self, places: u32) -> Checked<Self>;
}

impl Fractional for Decimal {
    fn whole(&self) -> Option<i128> {
        Some(self.trunc().normalize().mantissa())
    }

    fn down(&self) -> Self {
        unsigned_zero(self.floor())
    }

    fn up(&self) -> Self {
        unsigned_zero(self.ceil())
    }

    fn nearest(&self, places: u32) -> Checked<Self> {
        Ok(unsigned_zero(self.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero)))
    }
}

impl Fractional for f64 {
    fn whole(&self) -> Option<i128> {
        self.is_finite().then_some(*self as i128)
    }

    fn down(&self) -> Self {
        self.floor()
    }

    fn up(&self) -> Self {
        self.ceil()
    }

    fn nearest(&self, places: u32) -> Checked<Self> {
        // A float that is too large for a decimal has no fraction, so it needs no rounding.
        match convert::<Decimal>(&finite(*self)?.to_string()) {
            Ok(digits) => convert(&digits.nearest(places)?.to_string()),
            Err(_) => Ok(*self),
        }
    }
}

pub fn floor<T: Fractional>(value: &T) -> T {
    value.down()
}

pub fn ceil<T: Fractional>(value: &T) -> T {
    value.up()
}

pub fn round<T: Fractional>(value: &T, places: &i64, at: &str) -> Result<T, Fault> {
    let places = u32::try_from(*places).ok().filter(|&places| places <= Decimal::MAX_SCALE);
    locate(places.ok_or("places outside 0 to 28").and_then(|places| value.nearest(places)), "round", at)
}

pub fn lesser<T: Clone + PartialOrd>(a: &T, b: &T) -> T {
    if b < a { b } else { a }.clone()
}

pub fn greater<T: Clone + PartialOrd>(a: &T, b: &T) -> T {
    if b > a { b } else { a }.clone()
}
