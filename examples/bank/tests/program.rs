//! The program, run as a user runs it.

use std::path::Path;
use std::process::Command;

fn bank(folder: &Path, arguments: &str) -> String {
    let mut bank = Command::new(env!("CARGO_BIN_EXE_bank"));
    let output =
        bank.current_dir(folder).env_remove("ENSUE_STORE").args(arguments.split_whitespace()).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_second_run_finds_the_first_ones_money() {
    let folder = tempfile::tempdir().unwrap();
    let first = bank(folder.path(), "");
    assert!(first.starts_with("Opened account A-1") && first.contains("only 92.50 is available"), "{first}");
    let second = bank(folder.path(), "");
    assert!(second.contains("with a balance of 72.50") && second.contains("which leaves 25.00"), "{second}");
    assert_eq!(bank(folder.path(), "find account balance=25 state=active"), "A-1\n");
    assert_eq!(bank(folder.path(), "holdings"), "The bank holds 25.00.\n");
    assert!(bank(folder.path(), "--store memory:").starts_with("Opened"));
}

#[test]
fn money_is_exact() {
    let folder = tempfile::tempdir().unwrap();
    bank(folder.path(), "handle B-2 account.open holder=Omar");
    bank(folder.path(), r#"handle B-2 account.deposit {"amount":12345678901234567890.01}"#);
    let reply = bank(folder.path(), "handle B-2 account.deposit amount=0.02 --json");
    assert!(reply.contains(r#""balance":"12345678901234567890.03""#), "{reply}");
}

#[test]
fn a_view_that_an_exit_interrupts_does_not_complain() {
    let folder = tempfile::tempdir().unwrap();
    for number in 0..30 {
        bank(folder.path(), &format!("handle {number} account.open holder=Omar"));
    }
}

#[test]
fn amounts_that_a_balance_could_not_hold_are_rejected() {
    let folder = tempfile::tempdir().unwrap();
    bank(folder.path(), "handle B-2 account.open holder=Omar");
    for amount in ["0.001", "1e28", "0", "-1"] {
        let reply = bank(folder.path(), &format!("handle B-2 account.deposit amount={amount}"));
        assert!(reply.contains("bad_amount"), "{reply}");
    }
}

#[test]
fn help_has_the_models_docs_and_opens_no_store() {
    let folder = tempfile::tempdir().unwrap();
    let help = bank(folder.path(), "--help");
    assert!(help.contains("account.open holder=<string> [overdraft=<decimal>]\n      Opens the account"), "{help}");
    assert!(help.contains("overdraft: How far below zero"), "{help}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
