//! Decides which groups fit on their line, and writes the text.

use super::pieces::{Gap, Piece, Pieces};

const WIDTH: usize = 120;
const INDENT: &str = "  ";

#[derive(Clone, Copy)]
struct Shape {
    broken: bool,
    /// The indentation of its entries.
    level: usize,
}

struct Printer<'a> {
    input: &'a Pieces<'a>,
    /// One for each group that has been reached.
    shapes: Vec<Shape>,
    text: String,
    column: usize,
}

pub(super) fn print(input: &Pieces<'_>) -> String {
    let mut printer = Printer { input, shapes: vec![Shape { broken: true, level: 0 }], text: String::new(), column: 0 };
    for (index, piece) in input.pieces.iter().enumerate() {
        while printer.shapes.len() <= piece.group {
            printer.enter_group(index);
        }
        if printer.is_written(piece) {
            printer.piece(piece);
        }
    }
    printer.text
}

impl Printer<'_> {
    fn enter_group(&mut self, start: usize) {
        let group = &self.input.groups[self.shapes.len()];
        let parent = self.shapes[group.parent];
        let broken = group.forced || (parent.broken && !self.fits(start, group.end));
        self.shapes.push(Shape { broken, level: parent.level + usize::from(broken) });
    }

    /// Whether the pieces fit on this line, with what follows them up to the next chance to break.
    fn fits(&self, start: usize, end: usize) -> bool {
        let mut column = self.column;
        for (index, piece) in self.input.pieces.iter().enumerate().skip(start) {
            if column > WIDTH || (index >= end && (piece.gap.can_break() || piece.is_pinned())) {
                break;
            }
            if self.is_written(piece) {
                column += usize::from(matches!(piece.gap, Gap::Space | Gap::Line)) + piece.token.text.chars().count();
            }
        }
        // Nothing is gained by breaking between empty brackets.
        column <= WIDTH || self.input.pieces[start].closes
    }

    fn is_written(&self, piece: &Piece<'_>) -> bool {
        piece.when_broken.is_none_or(|wanted| wanted == self.shapes.get(piece.group).is_some_and(|shape| shape.broken))
    }

    fn piece(&mut self, piece: &Piece<'_>) {
        let shape = self.shapes[piece.group];
        let breaks = shape.broken && piece.gap.can_break();
        let continues = !piece.gap.can_break() && self.input.groups[piece.group].bracketed;
        let level = shape.level + usize::from(continues);

        let mut on_new_line = self.text.is_empty();
        let blank = |on_new_line: bool, written: usize| match on_new_line {
            true => written > 1,
            false => piece.gap == Gap::Blank || (written > 1 && breaks && !piece.opens),
        };
        for comment in &piece.comments {
            if comment.breaks > 0 {
                self.new_line(level, blank(on_new_line, comment.breaks));
                on_new_line = true;
            } else {
                self.space();
            }
            self.write(&comment.text.replace("\r\n", "\n"));
        }

        let commented = !piece.comments.is_empty();
        if breaks && piece.closes {
            self.new_line(level.saturating_sub(1), false);
        } else if (breaks && !on_new_line) || (commented && piece.token.breaks > 0) {
            self.new_line(level, blank(on_new_line, piece.token.breaks));
        } else if commented || matches!(piece.gap, Gap::Space | Gap::Line) {
            self.space();
        }
        self.write(piece.token.text);
    }

    fn space(&mut self) {
        if !self.text.is_empty() {
            self.write(" ");
        }
    }

    fn new_line(&mut self, level: usize, blank: bool) {
        if !self.text.is_empty() {
            self.write(if blank { "\n\n" } else { "\n" });
            self.write(&INDENT.repeat(level));
        }
    }

    fn write(&mut self, text: &str) {
        self.text.push_str(text);
        self.column = match text.rsplit_once('\n') {
            Some((_, last)) => last.chars().count(),
            None => self.column + text.chars().count(),
        };
    }
}
