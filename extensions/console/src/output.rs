//! Standard output and standard error. Nothing here panics when the reader has gone, as `println!` would.

use std::io::{self, Write};
use std::process::ExitCode;

use serde::Serialize;

use crate::failure::ErrorReply;
use crate::json::Node;
use crate::text::{self, BAD};
use crate::{Failure, Status, standard_error};

#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(crate) is_json: bool,
}

impl Output {
    pub(crate) fn new(is_json: bool) -> Self {
        Self { is_json }
    }

    /// Prints a value as JSON, or as the lines that `readable` makes of that JSON.
    pub(crate) fn show(self, value: &impl Serialize, readable: impl FnOnce(Node) -> String) -> Result<(), Failure> {
        if self.is_json { write_json(value) } else { write_styled(&readable(Node::of(value)?)) }
    }

    /// A remark for a person, on standard error so that it stays out of pipes.
    pub(crate) fn remark(self, remark: &str) {
        if !self.is_json {
            standard_error::write(format!("{}\n", text::printable(remark)));
        }
    }

    pub(crate) fn report(self, failure: &Failure) -> ExitCode {
        if !failure.message.is_empty() {
            standard_error::write(format!("{BAD}error:{BAD:#} {}\n", text::printable(&failure.message)));
            standard_error::flush();
            if self.is_json {
                let _nobody_reads = write_json(&ErrorReply { error: failure });
            }
        }
        failure.status.into()
    }
}

pub(crate) fn to_json(value: &impl Serialize) -> Result<String, Failure> {
    serde_json::to_string(value).map_err(|error| Failure::new("unprintable", format!("no JSON form: {error}")))
}

pub(crate) fn write_json(value: &impl Serialize) -> Result<(), Failure> {
    write_json_text(to_json(value)?)
}

pub(crate) fn write_json_text(json: String) -> Result<(), Failure> {
    write(io::stdout().lock(), &(text::printable_json(json) + "\n"))
}

/// Styles reach only a terminal that wants them.
fn write_styled(lines: &str) -> Result<(), Failure> {
    write(anstream::stdout().lock(), lines)
}

fn write(mut stream: impl Write, text: &str) -> Result<(), Failure> {
    stream.write_all(text.as_bytes()).and_then(|()| stream.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::quiet(Status::PipeClosed),
        _ => Failure::io("write to standard output", &error),
    })
}
