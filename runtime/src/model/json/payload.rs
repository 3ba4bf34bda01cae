//! Checks a command's JSON payload against its declared fields, so that an error can name the field. It also rewrites
//! numbers into forms that serde reads exactly: the decimal `0.1` becomes `"0.1"`.

use std::collections::HashSet;
use std::fmt::Write;

use serde_json::value::RawValue;

use super::Json;
use super::scalar::{Scalar, has_negative_year, is_rounded_as_float, mismatch};
use crate::base::{excerpt, suggest};
use crate::model::{Field, Type};

/// Who wrote a payload.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Sender {
    Caller,
    /// Another node of a cluster. It may pass on a typed command, whose times can have any year.
    #[cfg_attr(not(feature = "__cluster"), expect(dead_code, reason = "only a cluster forwards commands"))]
    Node,
}

/// Returns the JSON to give to serde, or what is wrong. This recurses, so the caller must limit the nesting first.
pub(crate) fn check_payload(text: &str, fields: &[Field], sender: Sender) -> Result<String, String> {
    let mut checker = Checker { output: String::with_capacity(text.len()), path: String::new(), sender };
    match Json::parse(text)? {
        Json::Object(members) => checker.record(&members, fields)?,
        other => return Err(format!("expected an object, found {other}")),
    }
    Ok(checker.output)
}

/// The first number that a float would round. Serde reads any fraction as a float, even where a decimal is wanted.
fn rounded_number(raw: &RawValue) -> Option<&str> {
    match Json::open(raw).ok()? {
        Json::Number(text) => is_rounded_as_float(text).then_some(text),
        Json::Array(items) => items.into_iter().find_map(rounded_number),
        Json::Object(members) => members.into_iter().find_map(|(_, value)| rounded_number(value)),
        Json::Null | Json::Bool(_) | Json::Text(_) => None,
    }
}

/// Whether a map's key is an integer in the only spelling that serde accepts: `1`, but not `01`, `+1` or `1.0`.
fn is_plain_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    text == "0" || (!digits.starts_with('0') && digits.bytes().all(|digit| digit.is_ascii_digit()))
}

struct Checker {
    output: String,
    path: String,
    sender: Sender,
}

type Members<'a> = [(String, &'a RawValue)];

impl Checker {
    fn value(&mut self, raw: &RawValue, expected: &Type) -> Result<(), String> {
        let json = Json::open(raw).map_err(|problem| self.here(&problem))?;
        match (expected, &json) {
            (Type::Opaque(name), _) => {
                if let Some(number) = rounded_number(raw) {
                    let problem = format!("inside a `{name}`, the number `{}` could be rounded", excerpt(number));
                    return Err(
                        self.here(&format!("{problem}; give a decimal as a string, or a float in fewer digits"))
                    );
                }
                self.output.push_str(raw.get());
            }
            (Type::Optional(_), Json::Null) => self.output.push_str(raw.get()),
            (Type::Optional(inner), _) => self.value(raw, inner)?,
            (Type::List(item) | Type::Set(item), Json::Array(items)) => {
                self.array(items, std::iter::repeat(&**item))?
            }
            (Type::Map(key, value), Json::Object(members)) => self.map(members, key, value)?,
            (Type::Record { fields, .. }, Json::Object(members)) => self.record(members, fields)?,
            (Type::Choice { name, variants }, _) => self.choice(raw, &json, name, variants)?,
            (Type::Tuple { items: types, .. }, Json::Array(items)) if items.len() == types.len() => {
                self.array(items, types)?
            }
            (Type::Tuple { items, .. }, _) => {
                return Err(self.here(&format!("expected an array of {} values, found {json}", items.len())));
            }
            (Type::List(_) | Type::Set(_) | Type::Map(..) | Type::Record { .. }, _) => {
                return Err(self.here(&mismatch(expected, &json)));
            }
            _ => {
                let _infallible = match self.scalar(&json, expected).map_err(|problem| self.here(&problem))? {
                    Scalar::Negative(value) => write!(self.output, "{value}"),
                    Scalar::Natural(value) => write!(self.output, "{value}"),
                    Scalar::Decimal(value) => write!(self.output, "\"{value}\""),
                    Scalar::Other(_) => self.output.write_str(raw.get()),
                };
            }
        }
        Ok(())
    }

    fn scalar(&self, json: &Json<'_>, expected: &Type) -> Result<Scalar, String> {
        if self.sender == Sender::Caller && has_negative_year(json, expected) {
            return Err(mismatch(expected, json));
        }
        Scalar::read(json, expected)
    }

    fn choice(
        &mut self,
        raw: &RawValue,
        json: &Json<'_>,
        name: &str,
        variants: &[(&'static str, Option<Type>)],
    ) -> Result<(), String> {
        let (given, members) = match json {
            Json::Text(text) => (text, None),
            Json::Object(members) if members.len() == 1 => (&members[0].0, Some(members)),
            _ => return Err(self.here(&format!("expected one variant of `{name}`, found {json}"))),
        };
        let Some((known, data)) = variants.iter().find(|(known, _)| *known == given.as_str()) else {
            let advice = suggest(given, variants.iter().map(|(known, _)| *known));
            return Err(self.here(&format!("`{}` is no `{name}`{advice}", excerpt(given))));
        };
        match (data, members) {
            (Some(data), Some(members)) => return self.object(members, |_, _| Ok(data)),
            (Some(_), None) => return Err(self.here(&format!("`{known}` has data; write `{{\"{known}\": ...}}`"))),
            (None, Some(_)) => return Err(self.here(&format!("`{known}` has no data; write `\"{known}\"`"))),
            (None, None) => self.output.push_str(raw.get()),
        }
        Ok(())
    }

    fn array<'t>(&mut self, items: &[&RawValue], types: impl IntoIterator<Item = &'t Type>) -> Result<(), String> {
        self.output.push('[');
        for (index, (item, expected)) in items.iter().zip(types).enumerate() {
            self.output.push_str(if index == 0 { "" } else { "," });
            self.within(format_args!("[{index}]"), |checker| checker.value(item, expected))?;
        }
        self.output.push(']');
        Ok(())
    }

    fn map(&mut self, members: &Members<'_>, key_type: &Type, value_type: &Type) -> Result<(), String> {
        let mut keys = HashSet::new();
        self.object(members, |checker, name| {
            let key = match key_type {
                Type::Choice { .. } | Type::Opaque(_) => return Ok(value_type),
                Type::Int { .. } if is_plain_integer(name) => Json::Number(name),
                Type::Bool if matches!(name, "true" | "false") => Json::Bool(name == "true"),
                _ => Json::Text(name.to_owned()),
            };
            match checker.scalar(&key, key_type).map(|key| keys.insert(key.into_key())) {
                Ok(true) => Ok(value_type),
                Ok(false) => Err(checker.here("this key is given twice, in two spellings")),
                Err(problem) => Err(checker.here(&format!("as a key, {problem}"))),
            }
        })
    }

    fn record(&mut self, members: &Members<'_>, fields: &[Field]) -> Result<(), String> {
        self.object(members, |checker, name| match fields.iter().find(|field| field.name == name) {
            Some(field) => Ok(&field.value_type),
            None => {
                let advice = suggest(name, fields.iter().map(|field| field.name));
                Err(format!("unknown field `{}`{advice}", checker.path))
            }
        })?;
        let missing: Vec<String> = fields
            .iter()
            .filter(|field| field.required && members.iter().all(|(name, _)| name != field.name))
            .map(|field| format!("`{}{}{}` ({})", self.path, self.dot(), field.name, field.value_type))
            .collect();
        match missing.len() {
            0 => Ok(()),
            1 => Err(format!("missing field {}", missing.concat())),
            _ => Err(format!("missing fields {}", missing.join(", "))),
        }
    }

    fn object<'t>(
        &mut self,
        members: &Members<'_>,
        mut type_of: impl FnMut(&Self, &str) -> Result<&'t Type, String>,
    ) -> Result<(), String> {
        let mut seen = HashSet::new();
        self.output.push('{');
        for (index, (name, raw)) in members.iter().enumerate() {
            self.output.push_str(if index == 0 { "" } else { "," });
            self.output.push_str(&serde_json::to_string(name).map_err(|error| error.to_string())?);
            self.output.push(':');
            let dot = self.dot();
            self.within(format_args!("{dot}{}", excerpt(name)), |checker| {
                if !seen.insert(name) {
                    return Err(checker.here("it is given twice"));
                }
                let expected = type_of(checker, name)?;
                checker.value(raw, expected)
            })?;
        }
        self.output.push('}');
        Ok(())
    }

    fn within(
        &mut self,
        step: std::fmt::Arguments<'_>,
        check: impl FnOnce(&mut Self) -> Result<(), String>,
    ) -> Result<(), String> {
        let outer = self.path.len();
        let _infallible = self.path.write_fmt(step);
        check(self)?;
        self.path.truncate(outer);
        Ok(())
    }

    fn dot(&self) -> &'static str {
        if self.path.is_empty() { "" } else { "." }
    }

    fn here(&self, problem: &str) -> String {
        format!("field `{}`: {problem}", self.path)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::model::Describe;
    use crate::{Date, Timestamp};

    fn check<T: Describe>(value: &str) -> Result<String, String> {
        check_payload(&format!(r#"{{"f":{value}}}"#), &[Field::new("f", "", T::describe())], Sender::Caller)
    }

    #[test]
    fn two_spellings_of_one_key_are_refused() {
        let twice = check::<BTreeMap<Timestamp, i64>>(r#"{"2026-01-01T00:00:00Z":1,"2026-01-01T01:00:00+01:00":2}"#);
        assert!(twice.unwrap_err().ends_with("given twice, in two spellings"));
    }

    #[test]
    fn an_integer_key_has_one_spelling() {
        assert!(check::<BTreeMap<i64, bool>>(r#"{"0":true,"-10":true}"#).is_ok());
        for key in ["01", "1.0", "1e1", "+1", "-0", ""] {
            let problem = check::<BTreeMap<i64, bool>>(&format!(r#"{{"{key}":true}}"#)).unwrap_err();
            assert!(problem.starts_with(&format!("field `f.{key}`: as a key")), "{problem}");
        }
    }

    #[test]
    fn only_a_node_may_send_a_negative_year() {
        let fields = [Field::new("f", "", BTreeMap::<Date, bool>::describe())];
        let check = |sender| check_payload(r#"{"f":{"-000001-01-01":true}}"#, &fields, sender);
        assert!(check(Sender::Caller).unwrap_err().contains("0000 to 9999") && check(Sender::Node).is_ok());
    }

    #[test]
    fn a_date_has_no_time() {
        assert!(check::<Date>(r#""2026-01-01""#).is_ok());
        for text in ["2026-01-01T23:30", "20260101T233000-0800", "2026-01-01 23"] {
            assert!(check::<Date>(&format!(r#""{text}""#)).unwrap_err().contains("expected a date"), "{text}");
        }
    }
}
