//! Gathers the arms of each message, and declares the message from the parameters of one of them.

use proc_macro2::{Ident, TokenTree};
use quote::ToTokens;
use syn::spanned::Spanned;

use super::fields;
use super::methods::{Argument, Method, Parameter, Role};
use super::options::Options;
use crate::model::{Field, Message, MessageKind, Name, RustPath, RustType, Type};
use crate::tokens::{at, leaves, name_of};
use crate::{Report, names};

/// The options that describe a message rather than an arm.
const DECLARING: [&str; 4] = ["was", "revision", "shared", "retired"];

/// The methods that handle one command or event, in the order written.
pub(super) struct Arms<'a> {
    pub(super) kind: MessageKind,
    pub(super) name: Name,
    /// The struct of another actor's message.
    pub(super) foreign: Option<&'a syn::Path>,
    pub(super) methods: Vec<(&'a Method, &'a Options)>,
}

pub(super) fn gather<'a>(methods: &'a [Method], report: &mut Report) -> Vec<Arms<'a>> {
    let mut gathered: Vec<Arms<'a>> = Vec::new();
    for method in methods {
        let Role::Arm { kind, foreign, options } = &method.role else { continue };
        let name = match foreign {
            Some(path) => {
                if let Some(key) = options.key("name") {
                    report.error("misplaced", key.span(), "a command that another actor declares has its name already");
                }
                Name::new(path.to_token_stream().to_string().replace(' ', ""), path.span())
            }
            None => options.name("name", report).unwrap_or_else(|| name_of(&method.ident)),
        };
        let key = (*kind, &name.text, foreign.is_some());
        match gathered.iter_mut().find(|it| (it.kind, &it.name.text, it.foreign.is_some()) == key) {
            Some(arms) => arms.methods.push((method, options)),
            None => {
                gathered.push(Arms { kind: *kind, name, foreign: foreign.as_ref(), methods: vec![(method, options)] })
            }
        }
    }
    gathered
}

impl<'a> Arms<'a> {
    /// The arm that is named after the message, or else the first.
    pub(super) fn declaring(&self) -> (&'a Method, &'a Options) {
        let named = self.methods.iter().find(|(method, _)| name_of(&method.ident).text == self.name.text);
        *named.unwrap_or(&self.methods[0])
    }

    /// The parameter that takes a struct which the user wrote to be the message.
    pub(super) fn written(&self) -> Option<&'a Parameter> {
        self.declaring().0.parameters.iter().find(|parameter| parameter.argument == Argument::Message)
    }

    /// Whether the macro generates the message's struct.
    pub(super) fn is_generated(&self) -> bool {
        self.foreign.is_none() && self.written().is_none()
    }

    /// If `taken`, another item has the struct's name, so the struct gets the suffix `Command` or `Event`.
    pub(super) fn declare(&self, taken: bool, report: &mut Report) -> Message {
        self.refuse_stray_options(report);
        if let Some(path) = self.foreign {
            return Message::new(self.name.clone(), RustPath::Verbatim(path.to_token_stream()), Vec::new());
        }
        let (method, options) = self.declaring();
        let (rust, fields) = match self.written() {
            Some(parameter) => (parameter.owned(), Vec::new()),
            None => {
                let suffix = if taken { self.kind.noun() } else { "" };
                let mut ident = names::camel(&format!("{}_{suffix}", self.name));
                ident.set_span(at(method.ident.span()));
                let parameters = method.parameters.iter().filter(|parameter| parameter.argument == Argument::Field);
                (ident.into_token_stream(), parameters.filter_map(|it| self.field(it, report)).collect())
            }
        };
        Message {
            doc: method.doc.clone(),
            shared: options.has("shared"),
            retired: options.has("retired"),
            was: options.names("was", report),
            revision: options.count("revision", report).unwrap_or(1),
            fields_from: self.written().map(|parameter| RustType(parameter.owned())),
            ..Message::new(self.name.clone(), RustPath::Verbatim(rust), fields)
        }
    }

    fn field(&self, parameter: &Parameter, report: &mut Report) -> Option<Field> {
        let Parameter { attributes, options, .. } = parameter;
        let mut field = fields::lower(parameter.ident.as_ref()?, parameter.owned(), attributes, options, report);
        let is_unstorable = |tree: &TokenTree| match tree {
            TokenTree::Punct(mark) => matches!(mark.as_char(), '&' | '\''),
            TokenTree::Ident(word) => word == "impl" || word == "dyn" || word == "Self",
            _ => false,
        };
        if let Some(tree) = leaves(parameter.owned()).into_iter().find(is_unstorable) {
            report
                .error("invalid_type", tree.span(), format!("the field `{}` needs a named type that owns its value", field.name))
                .help("a parameter may borrow the whole of it, as in `&str` or `&Option<String>`; a service is a `#[dependency]`");
            field.ty = Type::Error;
        }
        if self.kind == MessageKind::Command {
            for key in ["indexed", "was"].into_iter().filter_map(|key| options.key(key)) {
                report.error(
                    "misplaced",
                    key.span(),
                    format!("`{key}` is for the fields of an event, which are stored"),
                );
            }
        }
        Some(field)
    }

    fn refuse_stray_options(&self, report: &mut Report) {
        let declaring = self.declaring().0;
        let mut refuse = |key: &Ident| {
            let place = if self.foreign.is_some() {
                "its own actor".to_owned()
            } else {
                format!("the method `{}`", declaring.ident)
            };
            report.error("misplaced", key.span(), format!("`{key}` belongs where `{}` is declared", self.name)).help(
                format!(
                    "move it to {}",
                    if key == "field" && self.written().is_some() { "its struct" } else { &place }
                ),
            );
        };
        for (method, options) in &self.methods {
            let declares = self.foreign.is_none() && method.ident == declaring.ident;
            if !declares {
                DECLARING.iter().filter_map(|key| options.key(key)).for_each(&mut refuse);
            }
            if !declares || !self.is_generated() {
                let marks =
                    method.parameters.iter().flat_map(|it| &it.attributes).filter_map(|it| it.path().get_ident());
                marks.filter(|mark| *mark == "field").for_each(&mut refuse);
            }
        }
    }
}
