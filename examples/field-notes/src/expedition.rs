//! Runs this program as two laptops, each with a folder of its own, and shows every command.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use ensue_console::{Failure, Session, Status, Subcommand, clap};
use tempfile::TempDir;

/// Have two processes edit apart and merge, in temporary folders
#[derive(clap::Args)]
pub struct Expedition {}

impl Subcommand for Expedition {
    const NAME: &str = "expedition";

    async fn run(self, _: &mut Session) -> Result<Status, Failure> {
        story().map(|()| Status::Success).map_err(|error| Failure::new("io", error))
    }
}

fn story() -> io::Result<()> {
    let (camp, ridge) = (Laptop::new("camp")?, Laptop::new("ridge")?);
    say("# The camp founds a community, and the ridge joins it.")?;
    let community = camp.run("replica create")?;
    camp.run("handle batteries supply.stock count=3")?;
    camp.run("handle marsh note.sight species=heron")?;
    camp.run(&format!("replica invite {}", ridge.run("replica key")?))?;
    let (server, url) = camp.serve()?;
    ridge.run(&format!("replica join {community} {url}"))?;
    drop(server);

    say("\n# Out of range, both go on working.")?;
    for (laptop, species, nests) in [(&camp, "bittern", 14), (&ridge, "rail", 11)] {
        laptop.run(&format!("handle marsh note.sight species={species}"))?;
        laptop.run(&format!("handle marsh note.count nests={nests}"))?;
        laptop.run("handle batteries supply.take count=2")?;
    }

    say("\n# They meet again. The notes merge, and each hears that four of three batteries were taken.")?;
    let (_server, url) = camp.serve()?;
    ridge.run(&format!("replica sync {url}"))?;
    for laptop in [&camp, &ridge] {
        laptop.run("fetch note marsh")?;
        laptop.run("replica conflicts")?;
    }
    Ok(())
}

fn say(text: &str) -> io::Result<()> {
    writeln!(io::stdout(), "{text}")
}

struct Laptop {
    name: &'static str,
    folder: TempDir,
}

/// A process that ends when this is dropped.
struct Serving(Child);

impl Drop for Serving {
    fn drop(&mut self) {
        let _already_gone = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Laptop {
    fn new(name: &'static str) -> io::Result<Self> {
        Ok(Self { name, folder: tempfile::tempdir()? })
    }

    fn command(&self, words: &str) -> io::Result<Command> {
        say(&format!("{}$ field-notes {words}", self.name))?;
        let mut command = Command::new(std::env::current_exe()?);
        for setting in ["ENSUE_STORE", "ENSUE_KEY", "ENSUE_PEERS", "ENSUE_SNAPSHOTS"] {
            command.env_remove(setting);
        }
        command.current_dir(&self.folder).args(words.split(' ')).stdout(Stdio::piped()).stderr(Stdio::inherit());
        Ok(command)
    }

    fn run(&self, words: &str) -> io::Result<String> {
        let output = self.command(words)?.output()?;
        let printed = String::from_utf8_lossy(&output.stdout).trim_end().to_owned();
        say(&printed)?;
        if output.status.success() { Ok(printed) } else { Err(io::Error::other(format!("`{words}` failed"))) }
    }

    /// Returns the process and its URL.
    fn serve(&self) -> io::Result<(Serving, String)> {
        let mut server = Serving(self.command("replica serve --listen 0")?.spawn()?);
        let line = server.0.stdout.take().and_then(|output| BufReader::new(output).lines().next());
        let line = line.ok_or_else(|| io::Error::other("the server did not start"))??;
        say(&line)?;
        Ok((server, line.trim_start_matches("listening on ").to_owned()))
    }
}
