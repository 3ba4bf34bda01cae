//! The settings of a cluster or a bus, read from a URL. A URL may hold secrets, so messages never quote it.

use std::fmt::{self, Debug};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use async_nats::ServerAddr;
use ensue::SignedDuration;
use ensue::adapter::StoreError;

use crate::failure::{Result, misconfigured};

const SETTINGS: &str = "`data`, `node`, `partitions`, `hosts`, `replicas`, `max_bytes`, `timeout`, `durability`, \
    `discover`, `token`, `nkey`, `credentials`, `tls`, `tls_ca`, `tls_cert`, `tls_key`, `system_user`, \
    `system_password`, `system_nkey`, `system_credentials`";

/// The crate's documentation lists them.
#[derive(Clone)]
pub(crate) struct NatsOptions {
    pub servers: Vec<ServerAddr>,
    pub name: String,
    pub data: Option<PathBuf>,
    pub node: Option<String>,
    pub partitions: Option<usize>,
    pub hosts: usize,
    pub replicas: Option<usize>,
    pub max_bytes: Option<i64>,
    pub timeout: Duration,
    pub checks_durability: bool,
    pub discovers: bool,
    pub login: Login,
    pub system_login: Login,
    pub tls: Tls,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Login {
    pub user: Option<String>,
    pub password: Option<String>,
    pub token: Option<String>,
    pub nkey: Option<PathBuf>,
    pub credentials: Option<PathBuf>,
}

#[derive(Clone, Default)]
pub(crate) struct Tls {
    pub is_required: bool,
    /// Whether the handshake comes before the server's greeting.
    pub is_first: bool,
    pub authority: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl NatsOptions {
    fn set(&mut self, name: &str, value: String) -> Result<()> {
        let bad = |expected: &str| {
            let shown: String = value.escape_debug().take(80).collect();
            misconfigured(format!("the NATS URL's `{name}` must be {expected}, not `{shown}`"))
        };
        let count = |range: RangeInclusive<usize>| {
            let expected = || bad(&format!("from {} to {}", range.start(), range.end()));
            value.parse().ok().filter(|count| range.contains(count)).ok_or_else(expected)
        };
        let either = |yes: &str, no: &str| match value.to_ascii_lowercase() {
            word if word == yes || word == no => Ok(word == yes),
            _ => Err(bad(&format!("`{yes}` or `{no}`"))),
        };
        let path = || std::path::absolute(&value).map(Some).map_err(|_| bad("a path"));
        match name {
            "data" => self.data = path()?,
            "node" if is_plain(&value, "-_.:") => self.node = Some(value),
            "node" => return Err(bad("up to 64 letters, digits, `-`, `_`, `.` and `:`")),
            "partitions" => self.partitions = Some(count(1..=256)?),
            "hosts" => self.hosts = count(1..=1000)?,
            "replicas" => self.replicas = Some(count(1..=5)?),
            "max_bytes" => {
                let bytes = parse_size(&value).filter(|bytes| *bytes >= 1 << 20);
                self.max_bytes = Some(bytes.ok_or_else(|| bad("a size of at least `1MB`, such as `10GB`"))?);
            }
            "timeout" => {
                let time = value.parse::<SignedDuration>().ok().and_then(|time| Duration::try_from(time).ok());
                let time = time.filter(|time| (1..=3600).contains(&time.as_secs()));
                self.timeout = time.ok_or_else(|| bad("a time from `1s` to `1h`"))?;
            }
            "durability" => self.checks_durability = either("checked", "assumed")?,
            "discover" => self.discovers = either("true", "false")?,
            "token" => self.login.token = Some(value),
            "nkey" => self.login.nkey = path()?,
            "credentials" => self.login.credentials = path()?,
            "tls" if value.eq_ignore_ascii_case("first") => (self.tls.is_required, self.tls.is_first) = (true, true),
            "tls" => self.tls.is_required = either("true", "false").map_err(|_| bad("`true`, `false` or `first`"))?,
            "tls_ca" => self.tls.authority = path()?,
            "tls_cert" => self.tls.certificate = path()?,
            "tls_key" => self.tls.key = path()?,
            "system_user" => self.system_login.user = Some(value),
            "system_password" => self.system_login.password = Some(value),
            "system_nkey" => self.system_login.nkey = path()?,
            "system_credentials" => self.system_login.credentials = path()?,
            // It may be the tail of a secret that holds an `&`.
            _ if value.is_empty() || !is_plain(name, "-_") => {
                return Err(misconfigured("a setting in the NATS URL is not `NAME=VALUE`; in a value, `&` is `%26`"));
            }
            _ => return Err(misconfigured(format!("unknown setting `{name}` in the NATS URL; expected {SETTINGS}"))),
        }
        Ok(())
    }
}

impl FromStr for NatsOptions {
    type Err = StoreError;

    fn from_str(url: &str) -> Result<Self> {
        let Some((_, rest)) = url.split_once("://").filter(|(scheme, _)| scheme.eq_ignore_ascii_case("nats")) else {
            return Err(misconfigured("a NATS URL starts with `nats://`; for TLS, write `nats://…?tls=true`"));
        };
        let (place, settings) = rest.split_once('?').unwrap_or((rest, ""));
        if settings.contains('@') {
            return Err(misconfigured("the NATS URL has `@` after `?`; in a password or value, write `%40` and `%3F`"));
        }
        let (login, place) = match place.rsplit_once('@') {
            Some((login, place)) => (parse_login(login)?, place),
            None => (Login::default(), place),
        };
        let (servers, name) = place.split_once('/').unwrap_or((place, ""));
        let name = name.strip_suffix('/').unwrap_or(name);
        let name = if name.is_empty() { "ensue" } else { name };
        if !is_plain(name, "-_") {
            return Err(misconfigured("the name in the NATS URL's path must be up to 64 letters, digits, `-` and `_`"));
        }
        let mut options = Self {
            servers: servers.split(',').map(parse_server).collect::<Result<_>>()?,
            name: name.to_owned(),
            data: None,
            node: None,
            partitions: None,
            hosts: 3,
            replicas: None,
            max_bytes: None,
            // An election takes NATS from four to nine seconds.
            timeout: Duration::from_secs(12),
            checks_durability: true,
            discovers: true,
            login,
            system_login: Login::default(),
            tls: Tls::default(),
        };
        for setting in settings.split('&').filter(|setting| !setting.is_empty()) {
            let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
            options.set(name, decode(value)?)?;
        }
        if options.tls.certificate.is_some() != options.tls.key.is_some() {
            return Err(misconfigured("the NATS URL needs both `tls_cert` and `tls_key`, or neither"));
        }
        Ok(options)
    }
}

impl Debug for NatsOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let servers: Vec<_> = self.servers.iter().map(ServerAddr::as_url_str).collect();
        f.debug_struct("NatsOptions").field("servers", &servers).field("name", &self.name).finish_non_exhaustive()
    }
}

/// As in NATS's own tools, a lone word before the `@` is a token.
fn parse_login(text: &str) -> Result<Login> {
    if text.contains("://") {
        return Err(misconfigured("a NATS URL has one scheme and login, as in `nats://USER:PASSWORD@n1:4222,n2:4222`"));
    }
    Ok(match text.split_once(':') {
        Some((user, secret)) => {
            Login { user: Some(decode(user)?), password: Some(decode(secret)?), ..Login::default() }
        }
        None => Login { token: Some(decode(text)?), ..Login::default() },
    })
}

fn parse_server(text: &str) -> Result<ServerAddr> {
    let server = text.parse::<ServerAddr>().ok().filter(|server| !server.host().is_empty() && !text.ends_with(':'));
    server.ok_or_else(|| misconfigured("a NATS URL lists servers as `HOST` or `HOST:PORT`, as in `nats://n1,n2:4223`"))
}

/// As in a NATS server's configuration, `KB` is 1,024 bytes.
fn parse_size(text: &str) -> Option<i64> {
    let (count, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "KB", "MB", "GB", "TB"].iter().position(|known| known.eq_ignore_ascii_case(unit))?;
    count.parse::<i64>().ok()?.checked_mul(1 << (10 * power))
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8();
    decoded.map(String::from).map_err(|_| misconfigured("the NATS URL has a `%` escape that is not UTF-8"))
}

fn is_plain(text: &str, marks: &str) -> bool {
    (1..=64).contains(&text.len()) && text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_servers_a_login_and_settings() {
        let url = "NATS://ann:s%40cret/@n1,[::1]:4223/bank/?data=/var/a%20b&hosts=2&timeout=1m&discover=false";
        let options: NatsOptions = url.parse().unwrap();
        let servers: Vec<_> = options.servers.iter().map(|server| (server.host(), server.port())).collect();
        assert_eq!(servers, [("n1", 4222), ("::1", 4223)]);
        assert_eq!((options.login.user.as_deref(), options.login.password.as_deref()), (Some("ann"), Some("s@cret/")));
        assert_eq!((&*options.name, options.hosts, options.timeout.as_secs()), ("bank", 2, 60));
        assert!(options.data == Some("/var/a b".into()) && !options.discovers);
        assert!(!format!("{options:?}").contains("cret"));
    }

    #[test]
    fn a_bad_url_names_its_fault_and_no_secret() {
        for (url, words) in [
            ("n1:4222", "starts with `nats://`"),
            ("tls://ann:secret@n1", "`nats://…?tls=true`"),
            ("nats://", "lists servers as"),
            ("nats://n1,,n2", "lists servers as"),
            ("nats://ann:secret", "lists servers as"),
            ("nats://n1:4222,nats://n2:4222", "up to 64 letters"),
            ("nats://ann:secret@n1,nats://ann:secret@n2", "one scheme and login"),
            ("nats://ann:a?secret=1@n1", "`%3F`"),
            ("nats://ann:secret%ff@n1", "not UTF-8"),
            ("nats://n1/a.>", "up to 64 letters"),
            ("nats://n1?token=a&secret", "`%26`"),
            ("nats://n1?partitons=2", "unknown setting `partitons`"),
            ("nats://n1?partitions=0", "`partitions` must be from 1 to 256, not `0`"),
            ("nats://n1?timeout=-1s", "a time from"),
            ("nats://n1?max_bytes=10", "a size of at least `1MB`"),
            ("nats://n1?max_bytes=9999999999TB", "a size of at least `1MB`"),
            ("nats://n1?data=", "must be a path"),
            ("nats://n1?node=a%0Ab", "not `a\\nb`"),
            ("nats://n1?tls=maybe", "`true`, `false` or `first`"),
            ("nats://n1?tls_key=key.pem", "both `tls_cert` and `tls_key`"),
        ] {
            let error = url.parse::<NatsOptions>().unwrap_err().to_string();
            assert!(error.contains(words) && !error.contains("secret"), "{url}: {error}");
        }
    }
}
