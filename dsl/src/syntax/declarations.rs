//! Builds the declarations of a file: types, actors and scenarios.

use super::node::{Builder, Node, Rule};
use super::{
    Actor, Enum, Field, Import, Item, Member, MemberKind, Message, MessageKeyword, Name, Namespace, Path, Predicate,
    Record, Scenario, Source, Step, StepKind, Topic, Type, TypeKind, Variant,
};

impl Builder<'_> {
    pub(super) fn items(&mut self) -> Vec<Item> {
        self.root().iter().flat_map(|root| &root.children).filter_map(|node| self.item(node)).collect()
    }

    fn item(&mut self, node: &Node) -> Option<Item> {
        let (span, doc, name) = (node.span, self.doc(node), self.name_in(node));
        Some(match node.rule {
            Rule::namespace => Item::Namespace(Namespace { span, doc, name }),
            Rule::import => Item::Import(Import { span, path: self.string(node.last()) }),
            Rule::record => Item::Record(Record { span, doc, name, fields: self.each(node, Rule::field, Self::field) }),
            Rule::enumeration => {
                Item::Enum(Enum { span, doc, name, variants: self.each(node, Rule::variant, Self::variant) })
            }
            Rule::actor => Item::Actor(Actor {
                span,
                doc,
                external: node.find(Rule::kw_extern).map(|word| word.span),
                name,
                rust: node.find(Rule::rust_path).map(|path| self.word(path)),
                members: self.members(node),
            }),
            Rule::scenario => {
                let title = self.string(node.get(Rule::string));
                let steps = self.limited(node.children.iter(), Self::step).into_iter().flatten().collect();
                Item::Scenario(Scenario { span, title, actor: name, steps })
            }
            Rule::broken_item => {
                self.broken(node, Rule::lone_item);
                return None;
            }
            _ => return None,
        })
    }

    fn members(&mut self, actor: &Node) -> Vec<Member> {
        let mut members = Vec::new();
        let body = actor.children.iter().skip_while(|child| child.rule != Rule::open_brace).skip(1);
        self.limited(body.filter(|child| !matches!(child.rule, Rule::comma | Rule::close_brace)), |this, node| {
            if node.rule != Rule::broken_member {
                members.extend(this.member(node));
                if let Some(setting) = node.trailing_setting(this.text) {
                    this.warn_if_indented(node, setting);
                    members.extend(this.member(setting));
                }
            } else if !this.scan.balanced && this.starts_item(node) {
                this.unclosed(actor);
            } else {
                this.broken(node, Rule::lone_member);
            }
        });
        if !actor.has(Rule::close_brace) {
            self.unclosed(actor);
        }
        members
    }

    fn warn_if_indented(&mut self, message: &Node, setting: &Node) {
        let indentation = |node: &Node| {
            let line = self.text[..node.span.start].rsplit('\n').next().unwrap_or_default();
            line.len() - line.trim_start().len()
        };
        if message.has(Rule::kw_event) && indentation(setting) > indentation(message) {
            self.report
                .warning("stray_revision", setting.span, "this `revision` is the actor's, not the event's")
                .help("put it on the event's line, or indent it like the actor's other members");
        }
    }

    fn member(&mut self, node: &Node) -> Option<Member> {
        let mut span = node.span;
        let kind = match node.rule {
            Rule::field => MemberKind::Field(self.field(node)),
            Rule::identified_by => MemberKind::IdentifiedBy(self.path(node.last())),
            Rule::searchable_by => MemberKind::SearchableBy(self.each(node, Rule::path, Self::path)),
            Rule::aggregate_from => MemberKind::AggregateFrom(self.each(node, Rule::source, Self::source)),
            Rule::states => MemberKind::States(self.each(node, Rule::variant, Self::variant)),
            Rule::number_setting | Rule::revision => {
                MemberKind::Number { setting: self.word(node.first()), value: self.word(node.last()) }
            }
            Rule::flag_setting => MemberKind::Flag {
                setting: self.word(node.first()),
                value: node.children.get(1).map(|value| value.rule == Rule::kw_true),
            },
            Rule::choice_setting => {
                MemberKind::Choice { setting: self.word(node.first()), value: self.word(node.last()) }
            }
            Rule::invariant => {
                MemberKind::Invariant { name: self.name_in(node), condition: self.expression(node.last(), 0) }
            }
            Rule::rejection => MemberKind::Rejection { name: self.name_in(node), fields: self.parameters(node) },
            Rule::predicate => MemberKind::Predicate(Predicate {
                external: node.find(Rule::kw_extern).map(|word| word.span),
                name: self.name_in(node),
                parameters: self.parameters(node),
                body: self.expression_in(node, 0),
            }),
            Rule::message => {
                let own =
                    &node.children[..node.children.len() - usize::from(node.trailing_setting(self.text).is_some())];
                span = own.last().map_or(span, |last| span.to(last.span));
                MemberKind::Message(self.message(node, own))
            }
            _ => return None,
        };
        Some(Member { span, doc: self.doc(node), kind })
    }

    fn message(&mut self, node: &Node, own: &[Node]) -> Message {
        let keyword = match (node.has(Rule::kw_command), node.has(Rule::kw_event)) {
            (true, _) => MessageKeyword::Command,
            (_, true) => MessageKeyword::Event,
            _ => MessageKeyword::On,
        };
        let modifiers = own.iter().filter(|child| {
            matches!(child.rule, Rule::kw_extern | Rule::kw_async | Rule::kw_shared | Rule::kw_retired)
        });
        let mut revisions = own.iter().filter(|child| child.rule == Rule::revision);
        let revision = revisions.next().map(|revision| self.word(revision.last()));
        if let Some(again) = revisions.next() {
            self.report.error("duplicate_name", again.span, "`revision` is given twice");
        }
        let uses = node.all(Rule::uses).flat_map(|uses| uses.all(Rule::dependency));
        Message {
            modifiers: self.limited(modifiers, Self::name),
            keyword,
            topic: self.topic(node.get(Rule::topic)),
            parameters: self.parameters(node),
            was: self.former_names(node),
            revision,
            uses: self.limited(uses, |this, used| (this.name_in(used), this.word(used.last()))),
            emits: self.limited(node.all(Rule::emits).flat_map(|emits| emits.all(Rule::topic)), Self::topic),
            rust: node.find(Rule::rust_path).map(|path| self.word(path)),
            handler: node.find(Rule::handler).map(|handler| self.handler(handler)),
        }
    }

    pub(super) fn topic(&mut self, node: &Node) -> Topic {
        let actor = node.has(Rule::dot).then(|| self.name(node.first()));
        Topic { span: node.span, actor, name: self.name(node.last()) }
    }

    fn path(&mut self, node: &Node) -> Path {
        Path { span: node.span, segments: self.each(node, Rule::name, Self::name) }
    }

    fn source(&mut self, node: &Node) -> Source {
        let by = node.find(Rule::path).map(|path| self.path(path));
        Source { span: node.span, actor: self.name_in(node), by, with_history: node.has(Rule::kw_withHistory) }
    }

    fn variant(&mut self, node: &Node) -> Variant {
        Variant { span: node.span, doc: self.doc(node), name: self.name_in(node), was: self.former_names(node) }
    }

    fn former_names(&mut self, node: &Node) -> Vec<Name> {
        self.each(node, Rule::was, Self::name_in)
    }

    fn parameters(&mut self, node: &Node) -> Vec<Field> {
        self.each(node.get(Rule::parameters), Rule::parameter, Self::field)
    }

    fn field(&mut self, node: &Node) -> Field {
        Field {
            span: node.span,
            doc: self.doc(node),
            name: self.name_in(node),
            ty: node.find(Rule::type_name).map(|ty| self.type_name(ty)),
            default: self.expression_in(node, 0),
            was: self.former_names(node),
            indexed: node.find(Rule::kw_indexed).map(|word| word.span),
        }
    }

    pub(super) fn type_name(&mut self, node: &Node) -> Type {
        let base = node.first();
        let mut inner = self.each(base, Rule::type_name, |this, ty| Box::new(this.type_name(ty))).into_iter();
        let kind = match (inner.next(), inner.next()) {
            (Some(key), Some(value)) => TypeKind::Map(key, value),
            (Some(item), None) if base.rule == Rule::list_type => TypeKind::List(item),
            (Some(item), None) => TypeKind::Set(item),
            (None, _) => TypeKind::Named(self.name(base)),
        };
        let ty = Type { span: base.span, kind };
        if let Some(second) = node.all(Rule::question).nth(1) {
            self.report
                .error("invalid_type", second.span, "an optional cannot hold an optional")
                .help("JSON has only one `null`; write a single `?`");
        }
        if node.has(Rule::question) { Type { span: node.span, kind: TypeKind::Optional(Box::new(ty)) } } else { ty }
    }

    fn step(&mut self, node: &Node) -> Option<Step> {
        let mention = |this: &mut Self, node: &Node| this.mention(node, 0);
        let kind = match node.rule {
            Rule::id_step => StepKind::Id(self.expression(node.last(), 0)),
            Rule::at_step => StepKind::At(self.expression(node.last(), 0)),
            Rule::expect => StepKind::Expect(self.expression(node.last(), 0)),
            Rule::given => StepKind::Given(self.each(node, Rule::heard, mention)),
            Rule::when => StepKind::When(mention(self, node)),
            Rule::then if node.has(Rule::kw_rejected) => StepKind::Rejected(mention(self, node)),
            Rule::then if node.has(Rule::kw_failed) => StepKind::Failed(self.string(node.last())),
            Rule::then if node.has(Rule::kw_unhandled) => StepKind::Unhandled,
            Rule::then => StepKind::Emitted(self.each(node, Rule::sent, mention)),
            _ => return None,
        };
        Some(Step { span: node.span, kind })
    }
}
