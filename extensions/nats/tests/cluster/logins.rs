//! Each way in which a node proves who it is.

use std::path::Path;
use std::process::Command;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ensue::adapter::contract::Author;
use ensue_test_servers::Nats;
use nkeys::KeyPair;
use serde_json::{Value, json};

use crate::support::{Site, assert_refused, assert_works, open, payloads, refusal, write};

fn url_without_a_login(nats: &Nats) -> String {
    format!("nats://127.0.0.1:{}?durability=assumed&partitions=1&timeout=40s", nats.ports()[0])
}

#[tokio::test(flavor = "multi_thread")]
async fn a_token_lets_a_node_in() {
    let nats = Nats::with_logins("authorization { token: 'a&b' }");
    let url = url_without_a_login(&nats);
    assert_refused(&format!("{url}&token=a"), "authorization violation").await;
    assert_works(&format!("{url}&token=a%26b")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_nkey_lets_a_node_in() {
    let (user, folder) = (KeyPair::new_user(), tempfile::tempdir().unwrap());
    let nats = Nats::with_logins(&format!("authorization {{ users: [{{ nkey: {} }}] }}", user.public_key()));
    let path = folder.path().join("user.nk");
    let url = format!("{}&nkey={}", url_without_a_login(&nats), path.display());
    let pasted = refusal(&format!("{url}&nkey={}", user.seed().unwrap())).await;
    assert!(pasted.contains("cannot read the file") && !pasted.contains(&user.seed().unwrap()), "{pasted}");
    std::fs::write(&path, user.public_key()).unwrap();
    assert_refused(&url, "does not hold an NKey seed").await;
    std::fs::write(&path, KeyPair::new_user().seed().unwrap()).unwrap();
    assert_refused(&url, "authorization violation").await;
    let text = format!("\u{feff}{}\r\n", user.seed().unwrap());
    std::fs::write(&path, &text).unwrap();
    assert_works(&url).await;
    std::fs::write(&path, utf16(&text)).unwrap();
    open(&url).await.unwrap();
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, mut claims: Value) -> String {
    claims["version"] = 2.into();
    let body = json!({ "iat": 1, "iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims });
    let parts = [json!({ "typ": "JWT", "alg": "ed25519-nkey" }), body];
    let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

/// A server that trusts an operator, and the key of its one account.
fn server_with_an_account() -> (Nats, KeyPair) {
    let (operator, system, account) = (KeyPair::new_operator(), KeyPair::new_account(), KeyPair::new_account());
    let limits = unlimited("subs data payload conn imports exports disk_storage streams consumer");
    let nats = Nats::with_logins(&format!(
        "operator: '{}'\nresolver: MEMORY\nsystem_account: {system}\nresolver_preload {{ {system}: '{}', {}: '{}' }}",
        jwt(&operator, &operator, json!({ "type": "operator" })),
        jwt(&operator, &system, json!({ "type": "account" })),
        account.public_key(),
        jwt(&operator, &account, json!({ "type": "account", "limits": limits })),
        system = system.public_key(),
    ));
    (nats, account)
}

fn unlimited(names: &str) -> Value {
    names.split(' ').map(|name| (name, -1)).collect()
}

/// The text of a `.creds` file, for a new user who may not publish to some subjects.
fn credentials(account: &KeyPair, denied: &[&str]) -> String {
    let (user, mut rights) = (KeyPair::new_user(), unlimited("subs data payload"));
    (rights["type"], rights["pub"]) = ("user".into(), json!({ "deny": denied }));
    let block = |name: &str, text: String| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
    block("NATS USER JWT", jwt(account, &user, rights)) + &block("USER NKEY SEED", user.seed().unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_credentials_file_lets_a_node_in() {
    let ((nats, account), file) = (server_with_an_account(), tempfile::NamedTempFile::new().unwrap());
    let text = credentials(&account, &[]);
    std::fs::write(&file, &text).unwrap();

    let url = url_without_a_login(&nats);
    assert_refused(&url, "authorization violation").await;
    let url = format!("{url}&credentials={}", file.path().display());
    assert_works(&url).await;
    std::fs::write(&file, utf16(&format!("\u{feff}{}", text.replace('\n', "\r\n")))).unwrap();
    open(&url).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewed_credentials_file_is_read_at_the_next_connection() {
    let ((mut nats, account), file) = (server_with_an_account(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, credentials(&account, &["ensue.log.0"])).unwrap();
    let store = open(&format!("{}&credentials={}", url_without_a_login(&nats), file.path().display())).await.unwrap();
    let refusal = store.check_writable().await;

    std::fs::write(&file, credentials(&account, &[])).unwrap();
    nats.kill(0);
    nats.resume(0);
    write(&*store, &mut Author::default(), [1]).await;
    assert!(refusal.unwrap_err().to_string().contains("ensue.log.0"));
    store.check_writable().await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_password_is_refused_and_never_shown() {
    let (site, password) = (Site::new(), Nats::shared().password());
    let error = open(&site.url("a").replace(password, "wrong-secret")).await.map(drop).unwrap_err();
    assert!(
        error.to_string().contains("authorization violation") && !format!("{error:?}").contains("secret"),
        "{error:?}"
    );
    assert_refused(&format!("{}&credentials=/no/such.creds", site.url("a")), "cannot read `/no/such.creds`").await;
    let not_credentials = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    assert_refused(&format!("{}&credentials={not_credentials}", site.url("a")), "not a NATS credentials file").await;
}

const SIGNED: &str = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";

fn certify(folder: &Path, name: &str, more: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
         -keyout {name}.key -out {name}.pem {more}"
    );
    let made = Command::new("openssl").current_dir(folder).args(arguments.split_whitespace()).output().unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
}

#[tokio::test(flavor = "multi_thread")]
async fn tls_checks_both_sides() {
    let folder = tempfile::tempdir().unwrap();
    for (name, more) in [("ca", ""), ("stranger", ""), ("server", SIGNED), ("client", SIGNED)] {
        certify(folder.path(), name, more);
    }
    let at = folder.path().display();
    let nats = Nats::alone(&format!(
        "tls {{ cert_file: '{at}/server.pem', key_file: '{at}/server.key', ca_file: '{at}/ca.pem', verify: true }}"
    ));
    let site = Site::on(&nats);
    let (url, identity) = (site.url("a"), format!("tls_cert={at}/client.pem&tls_key={at}/client.key"));
    assert_refused(&format!("{url}&tls_ca={at}/stranger.pem&{identity}"), "certificate").await;
    assert_refused(&format!("{url}&tls_ca={at}/ca.pem"), "cannot connect").await;
    assert_works(&format!("{url}&tls_ca={at}/ca.pem&{identity}")).await;
    assert_refused(&format!("{}&tls=true", Site::new().url("a")), "cannot connect").await;

    let nats = Nats::alone(&format!(
        "tls {{ cert_file: '{at}/server.pem', key_file: '{at}/server.key', handshake_first: true }}"
    ));
    let site = Site::on(&nats);
    assert_works(&format!("{}&tls=first&tls_ca={at}/ca.pem", site.url("a"))).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_was_given_one_ip_address_fails_over_with_tls() {
    let folder = tempfile::tempdir().unwrap();
    certify(folder.path(), "ca", "");
    certify(folder.path(), "server", SIGNED);
    let at = folder.path().display();
    let mut nats = Nats::cluster_with(&format!("tls {{ cert_file: '{at}/server.pem', key_file: '{at}/server.key' }}"));
    let site = Site::on(&nats).with(&format!("tls_ca={at}/ca.pem&discover=true"));
    let (store, mut author) = (open(&site.url_through("a", &site.ports[..1])).await.unwrap(), Author::default());
    write(&*store, &mut author, [1]).await;

    nats.kill(0);
    write(&*store, &mut author, [2]).await;
    assert_eq!(payloads(&*store).await, ["1", "2"]);
}
