//! NATS accounts that limit what a node may store, and which subjects it may use.

use ensue::ErrorKind;
use ensue::adapter::{Bus, Settlement};
use ensue_nats::{Nats as _, NatsBus};
use ensue_test_servers::Nats;

use crate::ledger::account::{Account, Change};
use crate::nodes::change;
use crate::support::{Site, accounts, assert_refused, open};

/// A server with one user, and that user's URL.
fn server(jetstream: &str, permissions: &str) -> (Nats, String) {
    let user = format!("{{ user: app, password: secret\n{permissions} }}");
    let nats = Nats::with_logins(&format!("accounts {{ BANK {{ jetstream: {jetstream}, users: [{user}] }} }}"));
    let url =
        format!("nats://app:secret@127.0.0.1:{}/bank?durability=assumed&partitions=1&timeout=40s", nats.ports()[0]);
    (nats, url)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_account_may_require_max_bytes() {
    let (_nats, url) = server("{ max_file: 6MB, max_bytes_required: true }", "");
    assert_refused(&url, "add `max_bytes` to the URL").await;
    let limited = format!("{url}&max_bytes=1MB");
    open(&limited).await.unwrap().close().await;
    NatsBus::connect(&limited).await.unwrap();

    // Streams that exist need no setting.
    NatsBus::connect(&url).await.unwrap();
    let runtime = accounts().nats().connect(&url).await.unwrap();
    assert!(runtime.send("A", change(1)).await.unwrap().is_accepted());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_log_refuses_commands_drops_nothing_and_is_not_writable() {
    let site = Site::new().with("max_bytes=1MB");
    let (runtime, mut accepted) = (site.runtime("a").await, 0);
    runtime.check_writable().await.unwrap();
    for bytes in [100_000, 10_000, 1000, 0] {
        let refusal = loop {
            match runtime.send("A", Change { amount: 1, tag: "x".repeat(bytes) }).await {
                Ok(_) => accepted += 1,
                Err(error) => break error,
            }
            assert!(accepted < 100);
        };
        assert!(refusal.kind() == ErrorKind::Unavailable && refusal.to_string().contains("is full"), "{refusal:?}");
    }
    assert!(runtime.check_writable().await.unwrap_err().to_string().contains("is full"));
    let rebuilt = site.runtime("b").await;
    assert_eq!(rebuilt.fetch::<Account>("A").await.unwrap().state.balance, accepted);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_permissions_in_the_manual_are_enough() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/cluster.md")).unwrap();
    let permissions = manual.split("```").find_map(|block| block.strip_prefix("text\npermissions")).unwrap();
    let (nats, url) = server("enabled", &format!("permissions{permissions}"));
    let data = tempfile::tempdir().unwrap();
    let host = accounts().nats().connect(&format!("{url}&node=a&data={}", data.path().display())).await.unwrap();
    let guest = accounts().nats().connect(&format!("{url}&node=guest")).await.unwrap();
    let large = guest.send("A", Change { amount: 1, tag: "x".repeat(1 << 20) }).await.unwrap().accepted().unwrap();
    assert_eq!(large.state.balance, 1);
    host.check_writable().await.unwrap();

    let bus = NatsBus::connect(&url).await.unwrap();
    bus.publish(&guest.send("A", change(1)).await.unwrap().accepted().unwrap().events).await.unwrap();
    let sender = async_nats::ConnectOptions::with_user_and_password("app".into(), "secret".into());
    let sender = sender.connect(format!("127.0.0.1:{}", nats.ports()[0])).await.unwrap();
    sender.request("bank.commands", "{}".into()).await.unwrap();
    bus.receive().await.unwrap().settle(Settlement::Refused("{}".into())).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_missing_permission_is_named_at_start_up() {
    for (permissions, subject) in [
        ("publish: ['bank.>', '$JS.API.>']", "_INBOX."),
        ("publish: ['bank.>', '_INBOX.>']", "$JS.API."),
        ("subscribe: ['bank.>']", "_INBOX."),
        ("subscribe: ['_INBOX.>']", "bank."),
    ] {
        let (_nats, url) = server("enabled", &format!("permissions: {{ {permissions} }}"));
        assert_refused(&url, &format!("to \"{subject}")).await;
    }
}
