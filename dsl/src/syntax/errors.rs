//! Turns the rules that pest tried at the point of failure into a sentence.

use pest::Parser;
use pest::error::{Error, ErrorVariant, InputLocation};

use super::node::{Builder, Grammar, Node, Rule};
use crate::Span;
use crate::diagnostic::{listed, nearest};

/// Later errors mostly follow from earlier ones, and each costs another parse.
const MAX_ERRORS: usize = 20;

const ITEM_WORDS: &[&str] = &["namespace", "import", "record", "enum", "actor", "scenario"];
const OTHER_WORDS: &[&str] = &[
    "identifiedBy",
    "searchableBy",
    "aggregateFrom",
    "eventThreshold",
    "snapshotOnRead",
    "storeEventPack",
    "merge",
    "disjoint",
    "revision",
    "states",
    "invariant",
    "predicate",
    "rejection",
    "command",
    "event",
    "extern",
    "shared",
    "retired",
    "when",
    "also",
    "otherwise",
    "emit",
    "reject",
    "given",
    "then",
    "expect",
];

impl Builder<'_> {
    /// Reports why the text at `node` is no match for `rule`.
    pub(super) fn broken(&mut self, node: &Node, rule: Rule) {
        if self.wants_errors()
            && let Err(error) = Grammar::parse(rule, &self.text[node.span.start..])
        {
            self.syntax_error(node.span.start, &error);
        }
    }

    /// Reports an actor that runs into the next declaration, or into the end of the file.
    pub(super) fn unclosed(&mut self, actor: &Node) {
        if self.wants_errors() {
            self.syntax_errors += 1;
            let message = format!("actor `{}` is never closed", self.text(actor.get(Rule::name)));
            self.report
                .error("syntax", actor.get(Rule::open_brace).span, message)
                .help("add a `}` after its last member");
        }
    }

    pub(super) fn starts_item(&self, node: &Node) -> bool {
        ITEM_WORDS.contains(&token(self.text(node)))
    }

    fn wants_errors(&self) -> bool {
        self.syntax_errors < if self.scan.balanced { MAX_ERRORS } else { 1 }
    }

    pub(super) fn syntax_error(&mut self, base: usize, error: &Error<Rule>) {
        self.syntax_errors += 1;
        let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
        let (text, start) = (self.text, base + offset);
        let found = token(&text[start..]);
        let span = Span { file: self.file, start, end: start + found.len() };

        let line = text[text[..start].rfind('\n').map_or(0, |at| at + 1)..].trim_start_matches([' ', '\t']);
        let (first, first_start) = (token(line), text.len() - line.len());
        let keywords = || ITEM_WORDS.iter().chain(OTHER_WORDS).copied();
        let leads =
            line[first.len()..].trim_start_matches(' ').starts_with(|next: char| next.is_alphanumeric() || next == '"')
                || first_start == start;
        if leads
            && !keywords().any(|word| word == first)
            && let Some(meant) = nearest(first, keywords())
        {
            let span = Span { start: first_start, end: first_start + first.len(), ..span };
            self.report.error("syntax", span, format!("unknown keyword `{first}`")).replace_with(meant);
            return;
        }

        let tried = match &error.variant {
            ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
            ErrorVariant::CustomError { .. } => &[],
        };
        let shown = match found.chars().next() {
            None => "the end of the file".to_owned(),
            Some(odd) if !odd.is_ascii_graphic() && !odd.is_alphanumeric() => format!("U+{:04X}", u32::from(odd)),
            Some(_) => format!("`{found}`"),
        };
        let message = match expectation(tried).filter(|_| found != ";") {
            Some(expected) => format!("expected {expected}, found {shown}"),
            None => format!("unexpected {shown}"),
        };
        // Nothing can be underlined past the last line.
        let end = text.trim_end().len();
        let span = if found.is_empty() { Span { start: end, end, ..span } } else { span };
        self.report.error("syntax", span, message).help = advice(found, first, tried).map(str::to_owned);
    }
}

/// The word or symbol that `text` starts with.
fn token(text: &str) -> &str {
    let word = text.bytes().take(40).take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count();
    let pair = ["=>", "->", "==", "!=", "<=", ">=", "&&", "||", "+=", "-=", "::", "??"]
        .iter()
        .any(|pair| text.starts_with(pair));
    let length = match word {
        0 if pair => 2,
        0 => text.chars().next().map_or(0, char::len_utf8),
        _ => word,
    };
    &text[..length]
}

fn advice(found: &str, first_on_line: &str, tried: &[Rule]) -> Option<&'static str> {
    let wanted = |rule| tried.contains(&rule);
    Some(match found {
        ";" => "statements and declarations need no `;`",
        "#" => "a comment starts with `//`",
        "'" | "“" | "”" | "‘" | "’" => "a string is written between straight double quotes",
        "=" if wanted(Rule::operator) && matches!(first_on_line, "when" | "also" | "if" | "invariant" | "expect") => {
            "to compare, write `==`"
        }
        "and" | "&" => "write `&&`",
        "or" => "write `||`",
        "|" if wanted(Rule::operator) => "write `||`",
        "|" => "a function is written `item => item.price`",
        "<" if wanted(Rule::question) => "types are written `T?`, `[T]`, `{T}` and `{K: V}`",
        "else" if wanted(Rule::arm) => "the last arm is written `otherwise => ...`",
        "," if wanted(Rule::arm) => "arms need no `,` between them",
        ":" if OTHER_WORDS.contains(&first_on_line) && !wanted(Rule::close_paren) => {
            "a setting is written without a `:`"
        }
        "when" | "otherwise" if wanted(Rule::statement) => {
            "a handler holds either arms or statements; inside an arm, use `if`"
        }
        "command" | "event" | "on" | "predicate" | "invariant" if wanted(Rule::close_brace) => {
            "a `}` may be missing above"
        }
        "if" if wanted(Rule::operand) => "put an `if` inside a larger expression in parentheses",
        _ if wanted(Rule::arm) && wanted(Rule::close_brace) => {
            "an arm with several statements needs braces: `when ... => { ... }`"
        }
        _ if wanted(Rule::kw_else) && !wanted(Rule::close_brace) => "an `if` that gives a value needs an `else`",
        _ if found.starts_with(|first: char| first.is_alphabetic() && !first.is_ascii()) => {
            "names are written in ASCII letters, digits and `_`"
        }
        _ => return None,
    })
}

fn expectation(tried: &[Rule]) -> Option<String> {
    if tried.contains(&Rule::lone_item) || tried.contains(&Rule::namespace) {
        return Some("`namespace`, `import`, `record`, `enum`, `actor` or `scenario`".to_owned());
    }
    if tried.contains(&Rule::lone_member) {
        return Some("a field, a setting, a command or an event".to_owned());
    }
    let mut phrases: Vec<_> = tried.iter().filter_map(|&rule| phrase(rule)).collect();
    phrases.sort_by_key(|phrase| (phrase.starts_with('`'), phrase.clone()));
    phrases.dedup();
    (!phrases.is_empty()).then(|| listed(phrases, "or"))
}

/// How an error names a rule. A rule that only extends a complete construct has no name, as it is seldom the fix.
fn phrase(rule: Rule) -> Option<String> {
    let phrase = match rule {
        Rule::name
        | Rule::topic
        | Rule::mention
        | Rule::path
        | Rule::variant
        | Rule::source
        | Rule::parameter
        | Rule::dependency
        | Rule::heard
        | Rule::sent => "a name",
        Rule::field => "a field",
        Rule::type_name | Rule::list_type | Rule::brace_type => "a type",
        Rule::expression
        | Rule::operation
        | Rule::operand
        | Rule::argument
        | Rule::entry
        | Rule::condition
        | Rule::call => "a value",
        Rule::statement => "a statement",
        Rule::arm => "`when`, `otherwise`",
        Rule::given => "`given`, `when`, `then`, `expect`",
        Rule::string => "a string",
        Rule::number => "a number",
        Rule::rust_path => "a Rust path",
        Rule::handler | Rule::block | Rule::open_brace => "`{`",
        Rule::close_brace => "`}`",
        Rule::close_paren => "`)`",
        Rule::close_bracket => "`]`",
        Rule::arrow => "`=>`",
        Rule::colon => "`:`",
        Rule::comma => "`,`",
        Rule::equals => "`=`",
        Rule::kw_indexed
        | Rule::kw_was
        | Rule::kw_to
        | Rule::kw_from
        | Rule::kw_revision
        | Rule::kw_uses
        | Rule::kw_emits
        | Rule::kw_id
        | Rule::kw_at
        | Rule::kw_given
        | Rule::kw_then
        | Rule::kw_expect => return None,
        _ => return format!("{rule:?}").strip_prefix("kw_").map(|word| format!("`{word}`")),
    };
    Some(phrase.to_owned())
}
