//! `export` and `import`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ensue::storage::Moved;
use indicatif::HumanCount;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::meter::{self, Meter};
use crate::text::counted;
use crate::{Failure, Session, Status, Subcommand};

/// Write the whole store to a file, as JSON Lines
#[derive(clap::Args)]
#[command(after_help = "Run `verify` first: the file has no snapshots, which can show a damaged log.\n\
                        If it is stopped or killed, the same command carries on from FILE.partial.")]
pub(super) struct Export {
    /// A new file, or - for standard output
    file: PathBuf,
}

impl Subcommand for Export {
    const NAME: &str = "export";
    const RUNS_PROJECTIONS: bool = false;

    async fn run(self, session: &mut Session) -> Result<Status, Failure> {
        let (storage, mut meter) = (session.storage()?, Meter::default());
        let progress = move |moved: &Moved| {
            let share = (moved.events, Some(moved.events + moved.events_left));
            meter.show(moved.events, share, format_args!("exporting: {}", contents(moved)));
        };
        let moved = if self.file.as_os_str() == "-" {
            let exporting = async move {
                let mut out = StandardOutput { is_closed: false };
                let exported = storage.export(&mut out, progress).await;
                if out.is_closed { Err(Failure::quiet(Status::PipeClosed)) } else { Ok(exported?) }
            };
            let moved = apart(session, exporting).await?;
            session.output.remark(&summary("exported", &moved));
            moved
        } else {
            let moved = resumable(session, async move { Ok(storage.export_file(self.file, progress).await?) }).await?;
            session.print(&moved, summary("exported", &moved))?;
            moved
        };
        if moved.events_left > 0 {
            let later = counted(moved.events_left, "event");
            let advice = "to move a store, stop its writers first";
            session.output.remark(&format!("the export lacks {later} that came after it began; {advice}"));
        }
        if moved.events_missing > 0 {
            let missing = counted(moved.events_missing, "event");
            let problem = format!("the store's log has lost {missing}, so the export is not whole; run `verify`");
            return Err(Failure::new("store", problem));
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
        let (length, input): (_, Box<dyn Read + Send>) = if self.file.as_os_str() == "-" {
            (meter::input_length(), Box::new(io::stdin()))
        } else {
            let file = File::open(&self.file).map_err(|error| unreadable(&self.file, &error))?;
            if self.file.is_dir() {
                return Err(unreadable(&self.file, &io::ErrorKind::IsADirectory.into()));
            }
            (meter::file_length(&file), Box::new(file))
        };
        let storage = session.storage()?;
        let importing = async move {
            let (offset, mut meter) = (AtomicU64::new(0), Meter::default());
            let progress = |moved: &Moved| {
                meter.show(
                    moved.events,
                    (offset.load(Relaxed), length),
                    format_args!("importing: {}", contents(moved)),
                );
            };
            Ok(storage.import(Counted { input, offset: &offset }, progress).await?)
        };
        let moved = resumable(session, importing).await?;
        session.print(&moved, summary("imported", &moved))?;
        Ok(Status::Success)
    }
}

/// Counts the bytes that are read.
struct Counted<'a> {
    input: Box<dyn Read + Send>,
    offset: &'a AtomicU64,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|count| _ = self.offset.fetch_add(*count as u64, Relaxed))
    }
}

fn unreadable(file: &Path, error: &io::Error) -> Failure {
    Failure::bad_input("io", format_args!("cannot read `{}`: {error}", file.display()))
}

/// Runs it on a thread of its own, which a stalled pipe may block for good, so that a signal still ends the program.
async fn apart(
    session: &Session,
    work: impl Future<Output = Result<Moved, Failure>> + Send + 'static,
) -> Result<Moved, Failure> {
    let ((sender, done), stop, tokio) = (oneshot::channel(), session.stop().clone(), Handle::current());
    let thread = std::thread::Builder::new().spawn(move || sender.send(tokio.block_on(stop.or(work))).is_ok());
    thread.map_err(|error| Failure::io("start a thread", &error))?;
    session.stop().or(done).await?.map_err(|_| Failure::new("io", "the thread that did the work has ended"))??
}

async fn resumable(
    session: &Session,
    work: impl Future<Output = Result<Moved, Failure>> + Send + 'static,
) -> Result<Moved, Failure> {
    let done = apart(session, work).await;
    if done.as_ref().is_err_and(|failure| matches!(failure.status, Status::Interrupted | Status::Terminated)) {
        session.output.remark("stopped; the same command carries on from here");
    }
    done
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
