//! Shows a diagnostic as rustc would.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::{Diagnostic, Severity, Sources, Span};

impl Diagnostic {
    /// The message, the source lines and the help. `color` adds terminal escapes.
    pub fn render(&self, sources: &Sources, color: bool) -> String {
        let level = match self.severity {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let mut group = Group::with_title(level.primary_title(&self.message));

        let primary = self.location.span().map(|span| (span, AnnotationKind::Primary.span(first_line(sources, span))));
        let related = self.related.iter().filter_map(|(location, label)| {
            let span = location.span()?;
            Some((span, AnnotationKind::Context.span(first_line(sources, span)).label(label)))
        });
        let mut marks: Vec<_> = primary.into_iter().chain(related).collect();
        while let Some(file) = marks.first().map(|(span, _)| span.file) {
            let here = marks.extract_if(.., |(span, _)| span.file == file).map(|(_, mark)| mark);
            group = group.element(Snippet::source(&sources[file].text).path(sources[file].name()).annotations(here));
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(help));
        }
        let renderer = if color { Renderer::styled() } else { Renderer::plain() };
        renderer.render(&[group])
    }

    /// Tokens that make rustc show `text` at `span`. A macro cannot warn, so a warning uses the lint `deprecated`.
    pub fn raise(&self, text: &str, span: proc_macro2::Span) -> proc_macro2::TokenStream {
        if self.is_error() {
            return syn::Error::new(span, text).into_compile_error();
        }
        quote::quote_spanned! {span=>
            const _: () = {
                #[deprecated(note = #text)]
                const MODEL: () = ();
                MODEL
            };
        }
    }
}

fn first_line(sources: &Sources, span: Span) -> std::ops::Range<usize> {
    span.start..span.start + sources.text(span).lines().next().map_or(0, str::len)
}
