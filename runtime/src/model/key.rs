//! Index keys: bytes that sort as their values do, so every index compares alike and exactly.

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;
use uuid::Uuid;

use super::Describe;

/// A searchable value as an index holds it. Keys of one type compare, byte by byte, as their values do.
///
/// The key of a text is its UTF-8.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(Vec<u8>);

impl Key {
    /// The key of a text, or of an enum's variant.
    pub fn text(text: &str) -> Self {
        Self(text.as_bytes().to_vec())
    }

    /// A key that an index stored.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    /// The bytes for an index to store.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// A length byte, the whole part and the fraction (in units of 10^-28), all inverted below zero.
    fn number(negative: bool, whole: u128, fraction: u128) -> Self {
        let (whole_bytes, fraction_bytes) = (whole.to_be_bytes(), fraction.to_be_bytes());
        let leading_zeros = whole.leading_zeros() / 8;
        let mut bytes = vec![0x90 - leading_zeros as u8];
        bytes.extend(&whole_bytes[leading_zeros as usize..]);
        if negative && (whole, fraction) != (0, 0) {
            bytes.extend(&fraction_bytes[4..]);
            bytes.iter_mut().for_each(|byte| *byte = !*byte);
        } else if fraction != 0 {
            bytes.extend(&fraction_bytes[4..16 - fraction.trailing_zeros() as usize / 8]);
        }
        Self(bytes)
    }
}

/// A type that can be indexed.
///
/// A newtype implements this by forwarding to its content.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be searched by",
    note = "text, numbers, booleans, times, UUIDs and plain enums can; for a record, name one of its fields"
)]
pub trait Searchable: Describe {
    /// The value's key.
    fn key(&self) -> Key;
}

/// A searchable type whose order means something, so that it has `gt`, `lt` and the like.
#[diagnostic::on_unimplemented(message = "`{Self}` has no order to search by")]
pub trait Ordered: Searchable {}

macro_rules! ordered {
    ($($($type:ty),+ => |$value:ident| $key:expr;)+) => {$($(
        impl Searchable for $type {
            fn key(&self) -> Key {
                let $value = self;
                $key
            }
        }

        impl Ordered for $type {}
    )+)+};
}

ordered! {
    i128 => |value| Key::number(*value < 0, value.unsigned_abs(), 0);
    u128 => |value| Key::number(false, *value, 0);
    i8, i16, i32, i64, isize, u8, u16, u32, u64, usize => |value| (*value as i128).key();
    Decimal => |value| {
        let (digits, unit) = (value.mantissa().unsigned_abs(), 10u128.pow(value.scale()));
        let fraction = digits % unit * 10u128.pow(Decimal::MAX_SCALE.saturating_sub(value.scale()));
        Key::number(value.is_sign_negative(), digits / unit, fraction)
    };
    f64 => |value| {
        // Adding zero turns -0.0 into 0.0, which it equals.
        let bits = (value + 0.0).to_bits();
        Key((if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }).to_be_bytes().to_vec())
    };
    // By way of its shortest text, so that 0.1 in criteria finds the `f32` that JSON shows as 0.1.
    f32 => |value| value.to_string().parse().unwrap_or(f64::from(*value)).key();
    String => |value| Key::text(value);
    Timestamp => |value| value.as_nanosecond().key();
    SignedDuration => |value| value.as_nanos().key();
    Date => |value| (i32::from(value.year()) * 512 + i32::from(value.month()) * 32 + i32::from(value.day())).key();
    Uuid => |value| Key(value.as_bytes().to_vec());
}

impl Searchable for bool {
    fn key(&self) -> Key {
        Key(vec![u8::from(*self)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_sorts_alike<T: Searchable + PartialOrd + std::fmt::Debug>(values: &[T]) {
        for a in values {
            for b in values {
                assert_eq!(a.key().partial_cmp(&b.key()), a.partial_cmp(b), "{a:?} against {b:?}");
            }
        }
    }

    #[test]
    fn format_1_keeps_its_bytes() {
        let (half, day) = (Decimal::new(15, 1), jiff::civil::date(2026, 1, 2));
        let keys: [(Key, &[u8]); 10] = [
            (true.key(), b"\x01"),
            (0.key(), b"\x80"),
            (258.key(), b"\x82\x01\x02"),
            ((-1).key(), b"\x7e\xfe\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"),
            (half.key(), b"\x81\x01\x10\x27\xe7\x2f\x1f\x12\x81\x30\x88"),
            (1.5.key(), b"\xbf\xf8\0\0\0\0\0\0"),
            (day.key(), b"\x83\x0f\xd4\x22"),
            (SignedDuration::from_secs(1).key(), b"\x84\x3b\x9a\xca\0"),
            (Timestamp::constant(1, 0).key(), b"\x84\x3b\x9a\xca\0"),
            (Uuid::from_u128(258).key(), b"\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01\x02"),
        ];
        keys.iter().for_each(|(key, bytes)| assert_eq!(key.as_bytes(), *bytes));
    }

    #[test]
    fn integers_sort_by_value() {
        assert_sorts_alike(&[i128::MIN, -65536, -256, -255, -1, 0, 1, 255, 256, i128::MAX]);
        assert_sorts_alike(&[0, u128::from(u64::MAX), u128::MAX - 1, u128::MAX]);
    }

    #[test]
    fn decimals_sort_by_value_whatever_their_scale() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut values = vec![Decimal::MIN, Decimal::MAX, Decimal::ZERO, -Decimal::ZERO];
        values.extend(["1", "1.00", "-1", "-1.0", "0.5", "-0.5"].map(|text| text.parse::<Decimal>().unwrap()));
        values.extend((0..200).map(|_| {
            let digits = random.i128(..) >> random.u32(33..127);
            Decimal::from_i128_with_scale(digits, random.u32(..=28))
        }));
        assert_sorts_alike(&values);
    }

    #[test]
    fn floats_and_dates_sort_by_value() {
        assert_sorts_alike(&[f64::MIN, -1.5, -f64::MIN_POSITIVE, -0.0, 0.0, 1e-300, 2.0, f64::MAX]);
        assert_eq!(0.1f32.key(), 0.1f64.key());
        let dates = [(-5, 12, 31), (-4, 1, 1), (2025, 12, 31), (2026, 1, 31), (2026, 2, 1)];
        assert_sorts_alike(&dates.map(|(year, month, day)| jiff::civil::date(year, month, day)));
    }
}
