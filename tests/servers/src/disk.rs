//! A small file system for one command, in namespaces of its own, so that it needs no root and nothing else sees it.

use std::path::Path;
use std::process::Command;

/// Runs a shell script in `folder`, which is an empty disk of 4 MiB for as long as the script lasts. Linux only.
///
/// The script may call `fill`, which makes the file `filler` take all the room. Further arguments are its `$1` and on.
pub fn on_small_disk(folder: &Path, script: &str) -> Command {
    let fill = "fill() { ! cat /dev/zero >filler 2>/dev/null; }";
    let script = format!(r#"set -e; mount -t tmpfs -o size=4m tmpfs "$0"; cd "$0"; {fill}; {script}"#);
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", &script]).arg(folder);
    command
}
