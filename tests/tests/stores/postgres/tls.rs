//! The TLS settings of a URL, against a server with certificates that `openssl` makes.

use std::process::Command;

use ensue::adapter::StoreErrorKind;
use ensue::stores::PostgresOptions;
use ensue_test_servers::Postgres;
use tempfile::TempDir;

use crate::support::{Depositor, assert_error, length, open, refusal};

const FOR_LOOPBACK: &str = "-addext subjectAltName=IP:127.0.0.1";
const LEAF: &str = "-addext basicConstraints=CA:FALSE";

struct Certificates(TempDir);

impl Certificates {
    /// Starts with two authorities, `ours` and `other`.
    fn new() -> Self {
        let certificates = Self(TempDir::new().unwrap());
        certificates.make("ours", "");
        certificates.make("other", "");
        certificates
    }

    fn openssl(&self, arguments: &str) {
        let output = Command::new("openssl").current_dir(&self.0).args(arguments.split_whitespace()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    fn make(&self, name: &str, arguments: &str) {
        let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
        self.openssl(&format!("req -x509 {key} -subj /CN={name} -out {name}.crt {arguments}"));
    }

    fn issue(&self, name: &str) {
        self.make(name, &format!("-CA ours.crt -CAkey ours.key {FOR_LOOPBACK} {LEAF}"));
    }

    fn path(&self, file: &str) -> String {
        self.0.path().join(file).display().to_string()
    }

    /// Restarts a server with a certificate, and with one way to log in.
    fn serve(&self, server: &mut Postgres, name: &str, method: &str) {
        let read = |file: &str| std::fs::read(self.path(file)).unwrap();
        server.restart_with_files(&[
            ("server.crt", &read(&format!("{name}.crt"))),
            ("server.key", &read(&format!("{name}.key"))),
            ("clients.crt", &read("ours.crt")),
            ("postgresql.auto.conf", b"ssl = on\nssl_ca_file = 'clients.crt'"),
            ("pg_hba.conf", format!("hostssl all all 127.0.0.1/32 {method}").as_bytes()),
        ]);
    }
}

async fn assert_works(url: &str) {
    let store = open(url).await;
    assert_eq!(Depositor::default().deposit(&*store).await.unwrap(), length(&*store).await, "{url}");
}

async fn assert_refused(url: &str, words: &str) {
    assert_error(&refusal(url).await, StoreErrorKind::Configuration, words);
}

#[tokio::test]
async fn each_mode_checks_what_libpq_checks() {
    let (mut server, certificates) = (Postgres::start(), Certificates::new());
    let [ours, other, absent] = ["ours.crt", "other.crt", "absent.crt"].map(|file| certificates.path(file));
    for setting in ["ssl=true", &format!("sslmode=require&sslrootcert={ours}")] {
        assert_refused(&format!("{}&{setting}", server.empty_store()), "does not support TLS").await;
    }
    certificates.issue("server");
    certificates.serve(&mut server, "server", "password");

    let misnamed = "host=localhost&hostaddr=127.0.0.1";
    for settings in [
        "sslmode=allow",
        "sslmode=require&channel_binding=prefer&sslsni=1",
        "ssl=true",
        &format!("sslmode=require&sslrootcert={ours}&{misnamed}"),
        &format!("sslmode=verify-ca&sslrootcert={ours}&{misnamed}"),
        &format!("sslmode=verify-full&sslrootcert={ours}"),
    ] {
        assert_works(&format!("{}&{settings}", server.empty_store())).await;
    }
    for (settings, words) in [
        ("sslmode=disable", "no encryption"),
        ("sslrootcert=system", "`sslrootcert`"),
        ("sslmode=verify-full&ssl=true", "`sslrootcert`"),
        (&format!("sslmode=require&sslrootcert={other}"), "`sslrootcert`"),
        (&format!("sslmode=require&sslrootcert={absent}"), "absent.crt"),
        (&format!("sslmode=verify-full&sslrootcert={ours}&{misnamed}"), "`subjectAltName`"),
    ] {
        assert_refused(&format!("{}&{settings}", server.empty_store()), words).await;
    }

    certificates.issue("ensue");
    certificates.serve(&mut server, "server", "cert");
    let client = format!("sslcert={}&sslkey={}", certificates.path("ensue.crt"), certificates.path("ensue.key"));
    assert_works(&format!("{}&sslmode=require&{client}", server.empty_store())).await;
    assert_works(&format!("{}&sslmode=verify-full&sslrootcert={ours}&{client}", server.empty_store())).await;
}

/// The system's authorities are set in the environment, so the test runs itself again in another process.
#[tokio::test]
async fn the_systems_authorities_count_only_where_no_file_is_named() {
    if let (Ok(url), Ok(other)) = (std::env::var("TLS_TEST_URL"), std::env::var("TLS_TEST_OTHER")) {
        assert_refused(&format!("{url}&sslmode=verify-full&sslrootcert={other}"), "`sslrootcert`").await;
        assert_works(&format!("{url}_a&sslrootcert=system")).await;
        return assert_works(&format!("{url}_b&sslmode=verify-full")).await;
    }
    let (mut server, certificates) = (Postgres::start(), Certificates::new());
    certificates.issue("server");
    certificates.serve(&mut server, "server", "password");
    let mut again = Command::new(std::env::current_exe().unwrap());
    again.arg("the_systems_authorities_count_only_where_no_file_is_named");
    again.env("SSL_CERT_FILE", certificates.path("ours.crt")).env("TLS_TEST_OTHER", certificates.path("other.crt"));
    let output = again.env("TLS_TEST_URL", server.empty_store()).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(report.contains("ok. 1 passed"), "{report}");
}

#[tokio::test]
async fn a_certificate_that_only_libpq_accepts_fails_with_advice_that_works() {
    let (mut server, certificates) = (Postgres::start(), Certificates::new());
    let trusting = |server: &Postgres, file| {
        format!("{}&sslmode=verify-full&sslrootcert={}", server.empty_store(), certificates.path(file))
    };
    certificates.make("own", FOR_LOOPBACK);
    certificates.serve(&mut server, "own", "password");
    assert_refused(&trusting(&server, "own.crt"), "`basicConstraints=CA:FALSE`").await;
    certificates.make("own", &format!("{FOR_LOOPBACK} {LEAF}"));
    certificates.serve(&mut server, "own", "password");
    assert_works(&trusting(&server, "own.crt")).await;

    // From 3.2 on, OpenSSL makes a certificate of version 1 only when it is told to.
    let help = Command::new("openssl").args(["req", "-help"]).output().unwrap();
    let is_told = String::from_utf8_lossy(&[help.stdout, help.stderr].concat()).contains("-x509v1");
    certificates.make("old", &format!("-config /dev/null {}", if is_told { "-x509v1" } else { "" }));
    certificates.serve(&mut server, "old", "password");
    assert_refused(&trusting(&server, "old.crt"), "version 1").await;
    assert_refused(&server.empty_store(), "version 1").await;
}

#[test]
fn a_tls_setting_that_is_not_honoured_is_an_error_and_no_value_is_logged() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let _logging =
        tracing::subscriber::set_default(tracing_subscriber::fmt().with_writer(log.reopen().unwrap()).finish());
    let parse = |settings: &str| format!("postgres://127.0.0.1/bank?{settings}").parse::<PostgresOptions>();
    for (settings, words) in [
        ("sslmode=requier", "`verify-full`"),
        ("sslmod=require", "did you mean `sslmode`?"),
        ("SSLMODE=require", "did you mean `sslmode`?"),
        ("tls=true", "unknown TLS setting `tls`"),
        ("ssl=1", "`true`"),
        ("channel_binding=require", "`sslmode=verify-full` in its place"),
        ("sslpassword=secret", "decrypt the key"),
        ("sslpasword=secret", "unknown TLS setting"),
        ("sslcrl=revoked.pem", "revocation"),
        ("ssl_min_protocol_version=TLSv1.3", "on the server"),
        ("gssencmode=require", "`gssencmode`"),
        ("sslrootcert=system&sslmode=require", "needs `sslmode=verify-full`"),
        ("sslmode=verify-ca", "needs a file"),
        ("sslcert=client.crt", "together"),
        ("host=127.0.0.1,127.0.0.1,127.0.0.1&port=1,2", "one for each host"),
    ] {
        let error = parse(settings).unwrap_err();
        assert_error(&error, StoreErrorKind::Configuration, words);
        assert!(!format!("{error:?}").contains("secret"), "{error:?}");
    }
    assert!(parse("keepalives=secret").is_ok());
    let log = std::fs::read_to_string(log.path()).unwrap();
    assert!(log.contains("keepalives") && !log.contains("secret"), "{log}");
    let ipv6: PostgresOptions = "postgres://[::1]:6432,127.0.0.1/bank".parse().unwrap();
    assert!(format!("{ipv6:?}").contains("::1:6432"));
}
