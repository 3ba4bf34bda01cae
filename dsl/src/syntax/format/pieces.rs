//! A file as a row of tokens, each with its comments and with what may come between it and the one before.

use super::Parsed;
use crate::Span;

/// What comes before a token.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Gap {
    Nothing,
    Space,
    /// A line break when the group is broken, and otherwise nothing.
    Soft,
    /// A line break when the group is broken, and otherwise a space.
    Line,
    /// A line break, which breaks the group.
    Hard,
    /// An empty line.
    Blank,
}

impl Gap {
    pub(super) fn can_break(self) -> bool {
        !matches!(self, Self::Nothing | Self::Space)
    }
}

/// Tokens that either share a line, or are "broken": written with a line break at every gap that allows one.
pub(super) struct Group {
    pub(super) parent: usize,
    /// The piece after its last.
    pub(super) end: usize,
    /// Whether it is broken however short it is.
    pub(super) forced: bool,
    /// Whether its entries stand between brackets, or else continue the line that it starts on.
    pub(super) bracketed: bool,
    /// Whether one of its gaps can break.
    pub(super) started: bool,
}

/// A token or a comment.
pub(super) struct Word<'a> {
    pub(super) text: &'a str,
    /// The line breaks that the author put before it.
    pub(super) breaks: usize,
}

pub(super) struct Piece<'a> {
    pub(super) gap: Gap,
    pub(super) comments: Vec<Word<'a>>,
    pub(super) token: Word<'a>,
    pub(super) group: usize,
    /// Whether it is the first entry between brackets.
    pub(super) opens: bool,
    /// Whether it is a closing bracket.
    pub(super) closes: bool,
    /// A comma that is written only when the group is broken, or only when it is not.
    pub(super) when_broken: Option<bool>,
}

impl Piece<'_> {
    /// Whether a comment before it starts or ends a line.
    pub(super) fn is_pinned(&self) -> bool {
        !self.comments.is_empty() && self.comments.iter().chain([&self.token]).any(|word| word.breaks > 0)
    }
}

pub(super) struct Pieces<'a> {
    pub(super) pieces: Vec<Piece<'a>>,
    /// The first is the whole file.
    pub(super) groups: Vec<Group>,
    /// What comes before the next token.
    pub(super) gap: Gap,
    text: &'a str,
    comments: &'a [Span],
    group: usize,
    /// The end of the last token or comment.
    offset: usize,
}

impl<'a> Pieces<'a> {
    pub(super) fn new(parsed: &'a Parsed<'_>) -> Self {
        let file = Group { parent: 0, end: usize::MAX, forced: true, bracketed: true, started: false };
        let (text, comments) = (parsed.text, &parsed.scan.comments);
        Self { pieces: Vec::new(), groups: vec![file], gap: Gap::Hard, text, comments, group: 0, offset: 0 }
    }

    pub(super) fn open(&mut self, bracketed: bool) {
        self.groups.push(Group { parent: self.group, end: 0, forced: false, bracketed, started: false });
        self.group = self.groups.len() - 1;
    }

    pub(super) fn close(&mut self) {
        let group = &mut self.groups[self.group];
        group.end = self.pieces.len();
        let (parent, forced) = (group.parent, group.forced);
        self.groups[parent].forced |= forced;
        self.group = parent;
    }

    pub(super) fn token(&mut self, span: Span, closes: bool) {
        let count = self.comments.partition_point(|comment| comment.start < span.start);
        let (before, later) = self.comments.split_at(count);
        self.comments = later;
        let comments = before.iter().map(|&comment| self.word(comment)).collect();
        let (gap, token) = (std::mem::replace(&mut self.gap, Gap::Space), self.word(span));

        let group = &mut self.groups[self.group];
        let first = gap.can_break() && !std::mem::replace(&mut group.started, true);
        let opens = first && group.bracketed;
        let piece = Piece { gap, comments, token, group: self.group, opens, closes, when_broken: None };
        // A group stays broken if the source has a line break at the group's first gap.
        let chosen = first && !closes && piece.token.breaks > 0;
        group.forced |= chosen || matches!(gap, Gap::Hard | Gap::Blank) || piece.is_pinned();
        self.pieces.push(piece);
    }

    /// A comma comes straight after its token, and before any comment.
    pub(super) fn comma(&mut self, when_broken: Option<bool>) {
        let (token, group) = (Word { text: ",", breaks: 0 }, self.group);
        let comments = Vec::new();
        self.pieces.push(Piece { gap: Gap::Nothing, comments, token, group, opens: false, closes: false, when_broken });
    }

    fn word(&mut self, span: Span) -> Word<'a> {
        let breaks = self.text[self.offset..span.start].matches('\n').count();
        self.offset = span.end;
        Word { text: &self.text[span.range()], breaks }
    }
}
