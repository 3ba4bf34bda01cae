//! The `ensue` binary, as a user, a script and an editor run it.

#![expect(clippy::unwrap_used, reason = "the helpers of tests may panic as tests do")]

mod breaking;
mod check;
mod editor;
mod fmt;
mod layouts;
mod lsp;
mod new;
mod outputs;

const DOOR: &str = "namespace home

actor door {
  identifiedBy name
  states shut, open
  name: string
  visits: int

  command open(by: string) {
    when shut => emit opened(by)
  }
  command shut => emit closed

  event opened(by: string) {
    self.state = open
    self.visits += 1
  }
  event closed => self.state = shut
}
";
