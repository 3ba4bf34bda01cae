//! Reads JSON criteria, such as `{"price": {"gt": 100}, "tags": {"contains": "sale"}}`, into conditions.

use std::ops::Bound::{Excluded, Included, Unbounded};

use regex::RegexBuilder;
use serde_json::value::RawValue;

use crate::adapter::{Condition, Test};
use crate::base::{Error, ErrorKind, Result, excerpt, limits, suggest};
use crate::model::{Json, Key, Scalar, Type};

const OPERATORS: [&str; 8] = ["contains", "match", "in", "not", "gt", "gte", "lt", "lte"];
/// The memory that a compiled regular expression may take.
const REGEX_BYTES: usize = 4 << 20;
const PATTERN_BYTES: usize = 4096;

/// What lies at a path: the type of each value, and whether there can be several.
pub(crate) type Shape<'a> = (&'a Type, bool);

/// `shape_of` says what a path holds, or why it cannot be searched.
pub(crate) fn parse_criteria<'a>(
    criteria: &str,
    shape_of: impl Fn(&str) -> Result<Shape<'a>>,
) -> Result<Vec<Condition>> {
    limits::check_json(|| "the criteria".to_owned(), criteria)?;
    let refuse = |problem: String| ErrorKind::InvalidQuery.because(format!("bad criteria: {problem}"));
    let members = match Json::parse(criteria).map_err(refuse)? {
        Json::Object(members) => members,
        other => return Err(refuse(format!("expected an object, found {other}"))),
    };
    let mut conditions = Vec::new();
    for (path, raw) in members {
        let (value_type, many) = shape_of(&path)?;
        let field = Field { path: &path, value_type, many };
        conditions.extend(field.conditions(raw).map_err(|problem| invalid(&path, &problem))?);
        check_count(&conditions)?;
    }
    Ok(conditions)
}

pub(crate) fn check_count(conditions: &[Condition]) -> Result<()> {
    if conditions.len() > limits::CONDITIONS {
        return Err(ErrorKind::TooLarge.because(format!("a search has at most {} conditions", limits::CONDITIONS)));
    }
    Ok(())
}

pub(crate) fn invalid(path: &str, problem: &str) -> Error {
    ErrorKind::InvalidQuery.because(format!("bad condition on `{}`: {problem}", excerpt(path)))
}

pub(crate) fn regex(pattern: &str) -> Result<Test, String> {
    if pattern.len() > PATTERN_BYTES {
        return Err(format!("a regular expression has at most {PATTERN_BYTES} bytes"));
    }
    RegexBuilder::new(pattern).size_limit(REGEX_BYTES).build().map(Test::Matches).map_err(|error| {
        // The crate draws the pattern with a marker under it, and gives the reason on the last line.
        let report = error.to_string();
        let reason = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("`{}` is not a valid regular expression: {reason}", excerpt(pattern))
    })
}

struct Field<'a> {
    path: &'a str,
    value_type: &'a Type,
    many: bool,
}

impl Field<'_> {
    fn conditions(&self, raw: &RawValue) -> Result<Vec<Condition>, String> {
        match Json::open(raw)? {
            Json::Object(operators) if operators.is_empty() => Err("the object has no operator".to_owned()),
            Json::Object(operators) => operators.iter().map(|(name, operand)| self.operator(name, operand)).collect(),
            Json::Array(bounds) => {
                let [lower, upper] = bounds[..] else {
                    return Err("an array means between, and takes two bounds; for a choice of values use `in`".into());
                };
                Ok(vec![self.condition(Test::Between(Excluded(self.bound(lower)?), Excluded(self.bound(upper)?)))])
            }
            _ => Ok(vec![self.one_of(&[raw])?]),
        }
    }

    fn operator(&self, name: &str, operand: &RawValue) -> Result<Condition, String> {
        let test = match (name, Json::open(operand)?) {
            ("contains", _) if !self.many => {
                return Err("`contains` needs a list or a set; to look inside text use `match`".to_owned());
            }
            ("contains", value) => Test::OneOf(vec![self.key(&value)?]),
            ("match", _) if !matches!(self.value_type, Type::String | Type::Enum { .. }) => {
                return Err(format!("`match` needs text, and this is `{}`", self.value_type));
            }
            ("match", Json::Text(pattern)) => regex(&pattern)?,
            ("match", other) => return Err(format!("`match` takes a string, found {other}")),
            ("in", Json::Array(values)) => return self.one_of(&values),
            ("in", other) => return Err(format!("`in` takes an array, found {other}")),
            ("not", Json::Array(values)) => return Ok(Condition { negated: true, ..self.one_of(&values)? }),
            ("not", _) => return Ok(Condition { negated: true, ..self.one_of(&[operand])? }),
            ("gt", _) => Test::Between(Excluded(self.bound(operand)?), Unbounded),
            ("gte", _) => Test::Between(Included(self.bound(operand)?), Unbounded),
            ("lt", _) => Test::Between(Unbounded, Excluded(self.bound(operand)?)),
            ("lte", _) => Test::Between(Unbounded, Included(self.bound(operand)?)),
            _ => return Err(format!("unknown operator `{}`{}", excerpt(name), suggest(name, OPERATORS))),
        };
        Ok(self.condition(test))
    }

    /// `null` among the values stands for a missing one.
    fn one_of(&self, values: &[&RawValue]) -> Result<Condition, String> {
        let (mut keys, mut or_missing) = (Vec::new(), false);
        for value in values {
            match Json::open(value)? {
                Json::Null => or_missing = true,
                value => keys.push(self.key(&value)?),
            }
        }
        Ok(Condition { or_missing, ..self.condition(Test::OneOf(keys)) })
    }

    fn bound(&self, raw: &RawValue) -> Result<Key, String> {
        if matches!(self.value_type, Type::Bool | Type::Enum { .. }) {
            return Err(format!("`{}` has no order to compare by", self.value_type));
        }
        self.key(&Json::open(raw)?)
    }

    fn key(&self, value: &Json<'_>) -> Result<Key, String> {
        Scalar::read(value, self.value_type).map(Scalar::into_key)
    }

    fn condition(&self, test: Test) -> Condition {
        Condition { field: self.path.into(), test, or_missing: false, negated: false }
    }
}

/// A regular expression may take long to match, so conditions with one are not tested on a thread that serves calls.
pub(super) fn has_pattern(conditions: &[Condition]) -> bool {
    conditions.iter().any(|condition| matches!(condition.test, Test::Matches(_)))
}
