//! Work done in a process of its own: this program again, with the job in its environment.

use std::process::{ExitCode, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{ChildStdout, Command};

use crate::banks::Contender;
use crate::banks::ours::Setup;
use crate::load::{Load, Run};
use crate::machine;
use crate::places::Place;
use crate::scale::steps::Step;

const VARIABLE: &str = "ENSUE_BENCH_JOB";
const LONGEST_JOB: Duration = Duration::from_secs(3_600);

#[derive(Serialize, Deserialize)]
pub enum Job {
    /// Connects, replies `null`, and on a line of input runs the load. It then replies with a [`Sent`].
    Send { url: String, setup: Setup, load: Load },
    /// Replies with the step's outcome.
    Step { url: String, step: Step },
    /// Runs the bank's console on the process's arguments.
    Console,
}

#[derive(Serialize, Deserialize)]
pub struct Sent {
    pub run: Run,
    pub peak_megabytes: f64,
}

impl Job {
    pub fn of_this_process() -> Result<Option<Self>> {
        Ok(std::env::var(VARIABLE).ok().map(|job| serde_json::from_str(&job)).transpose()?)
    }

    pub fn perform(self) -> Result<ExitCode> {
        match self {
            Self::Console => return Ok(ensue_console::Console::new(Setup::Plain.builder()).run()),
            Self::Step { url, step } => reply(&tokio::runtime::Runtime::new()?.block_on(step.take(Place::at(url)))?)?,
            Self::Send { url, setup, load } => tokio::runtime::Runtime::new()?.block_on(async {
                let bank = Contender::Ensue(setup).open(&Place::at(url)).await?;
                reply(&())?;
                BufReader::new(tokio::io::stdin()).lines().next_line().await?.context("the parent has gone")?;
                let run = load.run(&bank, false).await?;
                bank.close().await;
                reply(&Sent { run, peak_megabytes: machine::peak_megabytes()? })
            })?,
        }
        Ok(ExitCode::SUCCESS)
    }

    pub fn spawn(&self, arguments: &[&str]) -> Result<Child> {
        let mut command = Command::new(std::env::current_exe()?);
        // A token in the caller's environment would lock wrk out.
        command.args(arguments).env(VARIABLE, serde_json::to_string(self)?).env_remove("ENSUE_TOKEN");
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
        let replies = BufReader::new(process.stdout.take().context("no pipe")?).lines();
        Ok(Child { process, replies })
    }
}

fn reply(value: &impl Serialize) -> Result<()> {
    println!("{}", serde_json::to_string(value)?);
    Ok(())
}

/// Dropping it kills the process.
pub struct Child {
    pub process: tokio::process::Child,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Child {
    pub async fn reply<T: DeserializeOwned>(&mut self) -> Result<T> {
        let line =
            tokio::time::timeout(LONGEST_JOB, self.replies.next_line()).await.context("a child took too long")?;
        Ok(serde_json::from_str(&line?.context("a child ended without a reply")?)?)
    }

    pub async fn last_reply<T: DeserializeOwned>(mut self) -> Result<T> {
        let reply = self.reply().await?;
        ensure!(self.process.wait().await?.success(), "a child failed");
        Ok(reply)
    }
}

/// Runs each load in a process of its own, all from the same moment. The peak is the highest of theirs.
pub async fn send(place: &Place, setup: Setup, loads: impl IntoIterator<Item = Load>) -> Result<Sent> {
    let mut children = Vec::new();
    for load in loads {
        let mut child = Job::Send { url: place.url().to_owned(), setup, load }.spawn(&[])?;
        child.reply::<()>().await?;
        children.push(child);
    }
    for child in &mut children {
        child.process.stdin.as_mut().context("no pipe")?.write_all(b"\n").await?;
    }
    let mut all = Sent { run: Run::default(), peak_megabytes: 0.0 };
    for child in children {
        let sent: Sent = child.last_reply().await?;
        all.run.join(sent.run);
        all.peak_megabytes = all.peak_megabytes.max(sent.peak_megabytes);
    }
    Ok(all)
}
