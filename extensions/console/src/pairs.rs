//! Words such as `amount=5` and `balance>=100`, turned into JSON by the types that the model gives their fields.
//!
//! Nothing is checked here. What does not fit its type passes on as a string, and the runtime names the mistake.

use ensue::model::{Field, Type};
use serde_json::value::RawValue;

use crate::Failure;
use crate::json::Node;
use crate::text::excerpt;

/// Each sign with its operator in criteria. A longer sign comes before the one that it starts with.
const COMPARISONS: [(&str, Option<&str>); 8] = [
    (":=", None),
    ("=", None),
    ("!=", Some("not")),
    (">=", Some("gte")),
    ("<=", Some("lte")),
    (">", Some("gt")),
    ("<", Some("lt")),
    ("~", Some("match")),
];

/// A command's payload, from one word of JSON or from `field=value` words.
pub(crate) fn payload(words: &[String], fields: &[Field]) -> Result<String, Failure> {
    if let Some(json) = whole_json(words) {
        return Ok(json);
    }
    let mut members = Vec::new();
    for word in words {
        let (path, value) = word.split_once('=').ok_or_else(|| {
            Failure::usage(format!("`{}` is not `field=value`; a JSON payload must be one quoted word", excerpt(word)))
        })?;
        let (path, value) = match path.strip_suffix(':') {
            Some(path) => (path, Written::Json(literal(path, value)?)),
            None => (path, Written::Plain(value)),
        };
        assign(&mut members, path, value, &|name| field_type(fields, name));
    }
    Ok(Node::Object(members).to_string())
}

/// Search criteria, from one word of JSON or from comparisons.
pub(crate) fn criteria<'a>(words: &[String], type_at: impl Fn(&str) -> Option<&'a Type>) -> Result<String, Failure> {
    if let Some(json) = whole_json(words) {
        return Ok(json);
    }
    let condition = |word: &String| {
        let (path, rest) = word.split_at(word.find([':', '=', '!', '<', '>', '~']).unwrap_or(word.len()));
        // These would otherwise compare with a value that starts with a sign, and match nothing.
        let is_foreign = ["==", "<>", "=>", "=<", "=~", "!=="].iter().any(|sign| rest.starts_with(sign));
        let comparison = COMPARISONS.into_iter().find(|(sign, _)| !is_foreign && rest.starts_with(sign));
        let Some((sign, operator)) = comparison else {
            let forms = "`field=value`, `!=`, `<`, `<=`, `>`, `>=` or `~`, in quotes to keep it from the shell";
            return Err(Failure::usage(format!("`{}` is not a condition; write {forms}", excerpt(word))));
        };
        let operand = match (sign, &rest[sign.len()..]) {
            (":=", json) => literal(path, json)?,
            ("~", pattern) => Node::Text(pattern.to_owned()),
            (_, value) => typed(value, type_at(path)),
        };
        Ok(match operator {
            Some(operator) => (path.to_owned(), Node::Object(vec![(operator.to_owned(), operand)])),
            None => (path.to_owned(), operand),
        })
    };
    Ok(Node::Object(words.iter().map(condition).collect::<Result<_, _>>()?).to_string())
}

/// The type of the values at a dotted path, through records, optionals, lists and sets.
pub(crate) fn leaf_type<'a>(fields: &'a [Field], path: &str) -> Option<&'a Type> {
    let (name, rest) = path.split_once('.').map_or((path, None), |(name, rest)| (name, Some(rest)));
    let mut found = field_type(fields, name)?;
    while let Type::Optional(inner) | Type::List(inner) | Type::Set(inner) = found {
        found = inner;
    }
    match (found, rest) {
        (Type::Record { fields, .. }, Some(rest)) => leaf_type(fields, rest),
        (_, Some(_)) => None,
        (_, None) => Some(found),
    }
}

enum Written<'a> {
    Plain(&'a str),
    Json(Node),
}

type TypeOf<'f, 't> = &'f dyn Fn(&str) -> Option<&'t Type>;

fn assign(members: &mut Vec<(String, Node)>, path: &str, value: Written<'_>, type_of: TypeOf<'_, '_>) {
    if let Some((name, rest)) = path.split_once('.')
        && let Some(outer @ (Type::Record { .. } | Type::Map(..))) = type_of(name).map(required)
        && let Node::Object(inner) = container(members, name, Node::Object(Vec::new()))
    {
        return assign(inner, rest, value, &|name| match outer {
            Type::Record { fields, .. } => field_type(fields, name),
            Type::Map(_, values) => Some(values),
            _ => None,
        });
    }
    let node = match (value, type_of(path)) {
        (Written::Json(node), _) => node,
        (Written::Plain(text), declared) => match declared.map(required) {
            Some(Type::List(item) | Type::Set(item)) if !text.starts_with('[') => {
                if let Node::List(items) = container(members, path, Node::List(Vec::new())) {
                    items.push(typed(text, Some(item)));
                }
                return;
            }
            _ => typed(text, declared),
        },
    };
    members.push((path.to_owned(), node));
}

/// The object or list that earlier words began under `name`, or a new one.
fn container<'a>(members: &'a mut Vec<(String, Node)>, name: &str, empty: Node) -> &'a mut Node {
    let is_begun = |(key, node): &(String, Node)| key == name && matches!(node, Node::Object(_) | Node::List(_));
    let place = members.iter().position(is_begun).unwrap_or_else(|| {
        members.push((name.to_owned(), empty));
        members.len() - 1
    });
    &mut members[place].1
}

fn typed(text: &str, declared: Option<&Type>) -> Node {
    let is_json = match declared {
        Some(Type::Optional(inner)) if text != "null" || **inner == Type::String => return typed(text, Some(inner)),
        Some(Type::Optional(_) | Type::Bool | Type::Int { .. } | Type::Float) => true,
        Some(
            Type::List(_)
            | Type::Set(_)
            | Type::Map(..)
            | Type::Record { .. }
            | Type::Choice { .. }
            | Type::Tuple { .. }
            | Type::Opaque(_),
        ) => true,
        _ => false,
    };
    let json = is_json.then(|| literal("", text).ok()).flatten();
    json.unwrap_or_else(|| Node::Text(text.to_owned()))
}

fn literal(path: &str, json: &str) -> Result<Node, Failure> {
    let raw = serde_json::from_str(json).map(|raw: &RawValue| Node::Literal(raw.get().to_owned()));
    raw.map_err(|error| Failure::usage(format!("`{}:=` takes JSON: {error}", excerpt(path))))
}

fn whole_json(words: &[String]) -> Option<String> {
    if let [word] = words { word.trim_start().starts_with(['{', '[']).then(|| word.clone()) } else { None }
}

fn field_type<'a>(fields: &'a [Field], name: &str) -> Option<&'a Type> {
    fields.iter().find(|field| field.name == name).map(|field| &field.value_type)
}

fn required(declared: &Type) -> &Type {
    if let Type::Optional(inner) = declared { required(inner) } else { declared }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use ensue::model::Describe;

    use super::*;

    fn fields() -> Vec<Field> {
        let home = Type::record("Home", || vec![field::<String>("zip"), field::<i64>("floor")]);
        vec![
            field::<String>("name"),
            field::<ensue::Decimal>("price"),
            field::<Option<i64>>("count"),
            field::<Option<String>>("note"),
            field::<Vec<String>>("tags"),
            field::<BTreeMap<String, bool>>("flags"),
            Field::new("home", "", Type::Optional(Box::new(home))),
        ]
    }

    fn field<T: Describe>(name: &'static str) -> Field {
        Field::new(name, "", T::describe())
    }

    fn words(line: &str) -> Vec<String> {
        line.split_whitespace().map(str::to_owned).collect()
    }

    #[test]
    fn values_take_the_types_of_their_fields() {
        for (line, json) in [
            ("", "{}"),
            ("name=007 price=0.10 count=9007199254740993", r#"{"name":"007","price":"0.10","count":9007199254740993}"#),
            ("name=a=\"b\" count=null note=null", r#"{"name":"a=\"b\"","count":null,"note":"null"}"#),
            ("note:=null name=", r#"{"note":null,"name":""}"#),
            ("tags=1 name=x tags=b", r#"{"tags":["1","b"],"name":"x"}"#),
            ("tags=[] home={\"floor\":1}", r#"{"tags":[],"home":{"floor":1}}"#),
            ("home.zip=0150 home.floor=2 flags.a.b=true", r#"{"home":{"zip":"0150","floor":2},"flags":{"a.b":true}}"#),
            ("count=1,\"name\":\"x\" no.such=1", r#"{"count":"1,\"name\":\"x\"","no.such":"1"}"#),
        ] {
            assert_eq!(payload(&words(line), &fields()).unwrap(), json);
        }
    }

    #[test]
    fn the_signs_of_other_languages_are_refused() {
        for word in ["name==x", "name<>x", "count=>1", "count=<1", "name=~x", "name!==x"] {
            assert!(criteria(&words(word), |_| None).is_err(), "{word}");
        }
    }

    #[test]
    fn comparisons_become_criteria() {
        let fields = fields();
        let json = criteria(&words("home.floor>=2 home.floor<9 tags=1 name~^a=b price!=1 note:=null"), |path| {
            leaf_type(&fields, path)
        });
        let expected = r#"{"home.floor":{"gte":2},"home.floor":{"lt":9},"tags":"1","name":{"match":"^a=b"},"#;
        assert_eq!(json.unwrap(), format!(r#"{expected}"price":{{"not":"1"}},"note":null}}"#));
    }
}
