//! `export` and `import`.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::PathBuf;

use ensue::limits::EXPORT_LINE_BYTES;
use ensue::storage::Moved;
use indicatif::HumanCount;

use crate::lines::Lines;
use crate::meter::{self, Meter};
use crate::text::counted;
use crate::{Failure, Session, Status, Subcommand};

/// Write the whole store to a file, as JSON Lines
#[derive(clap::Args)]
#[command(after_help = "If it is stopped or killed, the same command carries on from FILE.partial.")]
pub(super) struct Export {
    /// A new file, or - for standard output
    file: PathBuf,
}

impl Subcommand for Export {
    const NAME: &str = "export";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let (storage, mut meter) = (session.storage().await?, Meter::default());
        let progress = move |moved: &Moved| {
            let share = (moved.events, Some(moved.events + moved.events_left));
            meter.show(moved.events, share, format_args!("exporting: {}", contents(moved)));
        };
        let moved = if self.file.as_os_str() == "-" {
            let mut out = StandardOutput { is_closed: false };
            let exported = session.stop().or(storage.export(&mut out, progress)).await?;
            let moved = if out.is_closed { return Err(Failure::quiet(Status::PipeClosed)) } else { exported? };
            session.output.remark(&summary("exported", &moved));
            moved
        } else {
            let moved = resumable(session, storage.export_file(&self.file, progress)).await?;
            session.print(&moved, summary("exported", &moved))?;
            moved
        };
        if moved.events_left > 0 {
            let later = counted(moved.events_left, "event");
            tracing::warn!(
                "the export lacks {later} that came after it began; to move a store, stop its writers first"
            );
        }
        Ok(Status::Success)
    }
}

/// Notes that its reader has gone, which needs no message.
struct StandardOutput {
    is_closed: bool,
}

impl Write for StandardOutput {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        io::stdout().write(bytes).inspect_err(|error| self.is_closed = error.kind() == io::ErrorKind::BrokenPipe)
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Fill an empty store from an export
#[derive(clap::Args)]
#[command(after_help = "If it is stopped or killed, the same command carries on.")]
pub(super) struct Import {
    /// The file, or - for standard input
    file: PathBuf,
}

impl Subcommand for Import {
    const NAME: &str = "import";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let unreadable =
            |error| Failure::bad_input("io", format_args!("cannot read `{}`: {error}", self.file.display()));
        let (length, input): (_, Box<dyn Read + Send>) = if self.file.as_os_str() == "-" {
            (meter::input_length(), Box::new(io::stdin()))
        } else {
            let file = File::open(&self.file).map_err(unreadable)?;
            (meter::file_length(&file), Box::new(file))
        };
        let mut input = Lines::new(BufReader::new(input)).map_err(unreadable)?.up_to(EXPORT_LINE_BYTES);
        let mut meter = Meter::default();
        let lines = std::iter::from_fn(move || input.read().transpose()).map(move |line| {
            let line = line?;
            meter.show(line.number, (line.end, length), format_args!("importing: {} lines", HumanCount(line.number)));
            line.text.map_err(|failure| io::Error::new(io::ErrorKind::InvalidData, failure))
        });
        let storage = session.storage().await?;
        let moved = resumable(session, storage.import(lines)).await?;
        session.print(&moved, summary("imported", &moved))?;
        Ok(Status::Success)
    }
}

async fn resumable(session: &Session, work: impl Future<Output = ensue::Result<Moved>>) -> Result<Moved, Failure> {
    let done = session.stop().or(work).await;
    Ok(done.inspect_err(|_| session.output.remark("stopped; the same command carries on from here"))??)
}

fn contents(moved: &Moved) -> String {
    let (events, names) = (counted(moved.events, "event"), counted(moved.names, "id"));
    format!(
        "{events}, {names}, {} and {}",
        counted(moved.commands, "command id"),
        counted(moved.checkpoints, "checkpoint")
    )
}

fn summary(verb: &str, moved: &Moved) -> String {
    let earlier = (moved.resumed > 0).then(|| format!(", {} of them in an earlier run", HumanCount(moved.resumed)));
    format!("{verb} {}{}", contents(moved), earlier.unwrap_or_default())
}
