//! libpq's TLS settings. One that cannot be honoured is an error, since ignoring it would weaken the connection.

use sqlx::postgres::{PgConnectOptions, PgSslMode};

use super::url::Settings;
use crate::stores::settings::bad_value;
use crate::stores::sql::Result;
use crate::stores::url::misconfigured;

/// Settings that Ensue lacks: the name, its environment variable, the values that ask for nothing, and the way out.
const UNSUPPORTED: [(&str, &str, &[&str], &str); 13] = [
    ("channel_binding", "PGCHANNELBINDING", &["disable", "prefer"], "use `sslmode=verify-full` in its place"),
    ("sslpassword", "", &[], "decrypt the key with `openssl pkey`, and remove the setting"),
    ("sslcrl", "PGSSLCRL", &[], "remove it, since Ensue reads no revocation lists"),
    ("sslcrldir", "PGSSLCRLDIR", &[], "remove it, since Ensue reads no revocation lists"),
    ("sslsni", "PGSSLSNI", &["1"], "remove it, since Ensue always sends the host's name"),
    ("sslcompression", "PGSSLCOMPRESSION", &["0"], "remove it"),
    ("sslcertmode", "PGSSLCERTMODE", &["allow"], "remove it"),
    ("sslnegotiation", "PGSSLNEGOTIATION", &["postgres"], "remove it"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", &["TLSv1", "TLSv1.1", "TLSv1.2"], "set it on the server"),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", &["TLSv1.3"], "set it on the server"),
    ("gssencmode", "PGGSSENCMODE", &["disable", "prefer"], "use `sslmode=verify-full` in its place"),
    ("require_auth", "PGREQUIREAUTH", &[], "use `sslmode=verify-full` in its place"),
    ("requirepeer", "PGREQUIREPEER", &[], "remove it"),
];

const MODES: &str = "`disable`, `allow`, `prefer`, `require`, `verify-ca` or `verify-full`";

pub(super) struct Tls {
    mode: PgSslMode,
    /// The only authorities to trust, if the mode verifies. Without it, they are the system's.
    pub roots: Option<Pem>,
    /// The client's certificate and key.
    pub client: Option<(Pem, Pem)>,
}

/// The path of a PEM file. sqlx also lets an environment variable hold the text itself.
pub(super) struct Pem(String);

impl Pem {
    pub fn read(&self) -> sqlx::Result<Vec<u8>> {
        if self.0.contains("-----BEGIN") {
            return Ok(self.0.clone().into_bytes());
        }
        let unreadable = |error| sqlx::Error::Tls(format!("cannot read `{}`: {error}", self.0).into());
        std::fs::read(&self.0).map_err(unreadable)
    }

    /// One of the files that libpq looks for in `~/.postgresql`.
    fn in_home(name: &str) -> Option<String> {
        let path = std::env::home_dir()?.join(".postgresql").join(name);
        path.is_file().then_some(path)?.into_os_string().into_string().ok()
    }
}

/// Rewrites a setting that has another spelling in JDBC, sqlx or an old libpq.
pub(super) fn in_libpqs_words(name: String, value: String) -> Result<(String, String)> {
    let (name, value) = match (&*name, &*value) {
        ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require"),
        ("requiressl", "0") => ("sslmode", "prefer"),
        ("ssl" | "requiressl", _) => return Err(bad_value(&name, &value, "`true`, or replaced by `sslmode`")),
        ("ssl-mode", value) => ("sslmode", value),
        ("ssl-root-cert" | "ssl-ca", value) => ("sslrootcert", value),
        ("ssl-cert", value) => ("sslcert", value),
        ("ssl-key", value) => ("sslkey", value),
        same => same,
    };
    Ok((name.to_owned(), value.to_owned()))
}

impl Tls {
    pub fn take_from(settings: &mut Settings) -> Result<Self> {
        for (name, variable, harmless, advice) in UNSUPPORTED {
            if settings.take(name, variable).is_some_and(|value| !harmless.contains(&&*value)) {
                return Err(misconfigured(format!("Ensue cannot do what the store's `{name}` asks; {advice}")));
            }
        }
        let mode = settings.take("sslmode", "PGSSLMODE");
        let mode = mode.map(|mode| mode.parse().map_err(|_| bad_value("sslmode", &mode, MODES))).transpose()?;
        let roots = settings.take("sslrootcert", "PGSSLROOTCERT").or_else(|| Pem::in_home("root.crt"));
        // Anybody can get a certificate from one of the system's authorities, so those prove nothing but a name.
        let (mode, roots) = match (mode, roots.as_deref()) {
            (None | Some(PgSslMode::VerifyFull), Some("system")) => (PgSslMode::VerifyFull, None),
            (_, Some("system")) => return Err(misconfigured("`sslrootcert=system` needs `sslmode=verify-full`")),
            (Some(PgSslMode::VerifyCa), None) => {
                return Err(misconfigured("`sslmode=verify-ca` needs a file in `sslrootcert`; or use `verify-full`"));
            }
            (Some(PgSslMode::Require | PgSslMode::VerifyCa), Some(_)) => (PgSslMode::VerifyCa, roots.map(Pem)),
            (Some(PgSslMode::VerifyFull), _) => (PgSslMode::VerifyFull, roots.map(Pem)),
            (mode, _) => (mode.unwrap_or_default(), None),
        };
        let certificate = settings.take("sslcert", "PGSSLCERT").or_else(|| Pem::in_home("postgresql.crt"));
        let key = settings.take("sslkey", "PGSSLKEY");
        let client = match (certificate, key) {
            (None, None) => None,
            (certificate, key) => match certificate.zip(key.or_else(|| Pem::in_home("postgresql.key"))) {
                Some((certificate, key)) => Some((Pem(certificate), Pem(key))),
                None => return Err(misconfigured("the store's `sslcert` and `sslkey` must be given together")),
            },
        };
        Ok(Self { mode, roots, client })
    }

    pub fn apply(&self, options: PgConnectOptions) -> sqlx::Result<PgConnectOptions> {
        let is_local = options.get_socket().is_some() || options.get_host().starts_with('/');
        if is_local || matches!(self.mode, PgSslMode::Disable) {
            return Ok(options.ssl_mode(PgSslMode::Disable));
        }
        let roots = self.roots.as_ref().map(Pem::read).transpose()?;
        let options = options.ssl_mode(self.mode).ssl_root_cert_from_pem(roots.unwrap_or_default());
        let Some((certificate, key)) = &self.client else { return Ok(options) };
        Ok(options.ssl_client_cert_from_pem(certificate.read()?).ssl_client_key_from_pem(key.read()?))
    }
}

/// The fault that rustls found in a handshake, if that is what an error is.
pub(super) fn handshake_error(error: &sqlx::Error) -> Option<&rustls::Error> {
    let sqlx::Error::Io(error) = error else { return None };
    error.get_ref()?.downcast_ref()
}

/// Says what to do about a certificate. rustls refuses some that libpq accepts, and names most faults only in text.
pub(super) fn advice(error: &rustls::Error) -> Option<&'static str> {
    const ADVICE: [(&str, &str); 4] = [
        (
            "UnsupportedCertVersion",
            "the certificate is of X.509 version 1; issue it again with a `subjectAltName`, which makes it version 3",
        ),
        (
            "CaUsedAsEndEntity",
            "the server's certificate is self-signed and marked as an authority; \
             issue it again with `basicConstraints=CA:FALSE`, and name it in `sslrootcert`",
        ),
        (
            "UnknownIssuer",
            "name the file of the authority that signed it in `sslrootcert`, or its own file if it is self-signed",
        ),
        ("NotValidForName", "connect by a name in its `subjectAltName`, or use `sslmode=verify-ca`"),
    ];
    let error = format!("{error:?}");
    ADVICE.iter().find(|(fault, _)| error.contains(fault)).map(|(_, advice)| *advice)
}
