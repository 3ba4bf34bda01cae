//! Reads the part of a store URL that says how to reach PostgreSQL, as libpq reads it.
//!
//! sqlx knows one host, and ignores and logs the settings that it does not know. So it is given only those that it
//! does know, for one host at a time.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::atomic::AtomicUsize;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sqlx::postgres::PgConnectOptions;

use super::target::Target;
use super::tls::{self, Tls};
use crate::base::excerpt;
use crate::stores::settings;
use crate::stores::sql::Result;
use crate::stores::url::misconfigured;

const ESCAPING: &str = "in a password, write `/`, `?` and `#` as `%2F`, `%3F` and `%23`";

/// The settings that sqlx reads as libpq does, and one of its own.
const PASSED_ON: [&str; 6] = ["user", "password", "dbname", "application_name", "options", "statement-cache-capacity"];

pub(super) struct Url {
    pub hosts: Vec<Host>,
    /// The place in `hosts` of the last one that was suitable, which is tried first.
    pub last_host: AtomicUsize,
    pub tls: Tls,
    passed_on: Vec<(String, String)>,
}

/// A field is empty where the default applies.
pub(super) struct Host {
    name: String,
    pub ip_address: String,
    port: String,
}

/// A URL's settings that have yet to be read.
pub(super) struct Settings(HashMap<String, String>);

impl Settings {
    /// Removes a setting, or else reads the environment variable that stands for it.
    pub fn take(&mut self, name: &str, variable: &str) -> Option<String> {
        self.0.remove(name).or_else(|| std::env::var(variable).ok()).filter(|value| !value.is_empty())
    }
}

impl Url {
    /// Parses all but the settings named in `ours`.
    pub fn parse(url: &str, ours: &[&str]) -> Result<(Self, Target)> {
        let (place, pairs) = settings::split(url);
        let pairs: Vec<_> = pairs.filter(|(name, _)| !ours.contains(name)).collect();
        let mut given = split_place(url, place, &pairs)?;
        for (name, value) in pairs {
            // `ssl=true` asks for TLS, and is no reason to check less than an `sslmode` before it does.
            let verifies = |(name, value): &(String, String)| name == "sslmode" && value.starts_with("verify");
            if (name, value) == ("ssl", "true") && given.iter().any(verifies) {
                continue;
            }
            // The value of `options` is a list of words, which is often written with `+` between them.
            let value = if name == "options" { value.replace('+', " ") } else { value.to_owned() };
            given.push(tls::in_libpqs_words(settings::decode(name)?, settings::decode(&value)?)?);
        }
        let (passed_on, others): (Vec<_>, Vec<_>) =
            given.into_iter().partition(|(name, _)| PASSED_ON.contains(&&**name) || name.starts_with("options["));

        let mut settings = Settings(others.into_iter().collect());
        let (hosts, tls) = (hosts(&mut settings)?, Tls::take_from(&mut settings)?);
        let target = settings.take("target_session_attrs", "PGTARGETSESSIONATTRS");
        let target = target.map_or(Ok(Target::Primary), |name| Target::parse(&name))?;
        settings.0.keys().try_for_each(|name| check_ignorable(name, ours))?;

        let url = Self { hosts, last_host: AtomicUsize::new(0), tls, passed_on };
        for host in &url.hosts {
            url.connect_options(host).map_err(|error| match error {
                sqlx::Error::Configuration(cause) => invalid(&cause.to_string()),
                other => invalid(&other.to_string()),
            })?;
        }
        Ok((url, target))
    }

    /// The options for one connection, but for TLS. They are not kept, so that a renewed password file is read.
    pub fn connect_options(&self, host: &Host) -> sqlx::Result<PgConnectOptions> {
        let place = [("host", &host.name), ("hostaddr", &host.ip_address), ("port", &host.port)];
        let place = place.into_iter().filter(|(_, value)| !value.is_empty());
        let mut url = "postgres:///?".to_owned();
        for (name, value) in place.chain(self.passed_on.iter().map(|(name, value)| (&**name, value))) {
            let [name, value] = [name, value].map(|text| utf8_percent_encode(text, NON_ALPHANUMERIC));
            let _ = write!(url, "{name}={value}&");
        }
        url.parse()
    }
}

fn invalid(cause: &str) -> crate::adapter::StoreError {
    misconfigured(format!("the PostgreSQL URL is not valid: {cause}; {ESCAPING}"))
}

/// The settings that `postgres://user:password@host:port,host:port/dbname` stands for.
///
/// It refuses a URL with an unescaped `/`, `?` or `#` in its password. Part of such a password would be taken for the
/// host or a setting, which error messages quote.
fn split_place(url: &str, place: &str, pairs: &[(&str, &str)]) -> Result<Vec<(String, String)>> {
    let is_postgres = |scheme: &str| ["postgres", "postgresql"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
    let Some((_, place)) = place.split_once("://").filter(|(scheme, _)| is_postgres(scheme)) else {
        return Err(misconfigured("the URL of a PostgreSQL store starts with `postgres://`"));
    };
    let (authority, database) = place.split_once('/').unwrap_or((place, ""));
    let has_stray_at_sign =
        |&(name, value): &(&str, &str)| name.contains('@') || (value.contains('@') && !place.contains(['/', '@']));
    if url.contains('#') || database.contains('@') || pairs.iter().any(has_stray_at_sign) {
        return Err(misconfigured(format!("the PostgreSQL URL is not valid; {ESCAPING}")));
    }
    let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = hosts.split(',').map(split_port).unzip();
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let parts = [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)];
    let parts = parts.into_iter().filter(|(_, value)| !value.is_empty());
    parts.map(|(name, value)| Ok((name.to_owned(), settings::decode(value)?))).collect()
}

fn split_port(host: &str) -> (&str, &str) {
    match host.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((ipv6, rest)) => (ipv6, rest.strip_prefix(':').unwrap_or(rest)),
        None => host.split_once(':').unwrap_or((host, "")),
    }
}

fn hosts(settings: &mut Settings) -> Result<Vec<Host>> {
    let [names, addresses, ports] = [("host", "PGHOST"), ("hostaddr", "PGHOSTADDR"), ("port", "PGPORT")]
        .map(|(name, variable)| settings.take(name, variable))
        .map(|list| list.iter().flat_map(|list| list.split(',')).map(str::to_owned).collect::<Vec<_>>());
    let count = names.len().max(addresses.len()).max(1);
    if ![0, count].contains(&names.len()) || ![0, count].contains(&addresses.len()) {
        return Err(misconfigured("the store's `host` and `hostaddr` must list as many as each other"));
    }
    if ![0, 1, count].contains(&ports.len()) {
        return Err(misconfigured("the store's `port` must list one port, or one for each host"));
    }
    if ports.iter().any(|port| !port.is_empty() && port.parse::<u16>().is_err()) {
        return Err(invalid("invalid port number"));
    }
    let host = |place: usize| {
        let ip_address = addresses.get(place).cloned().unwrap_or_default();
        let name = names.get(place).filter(|name| !name.is_empty()).unwrap_or(&ip_address).clone();
        Host { name, ip_address, port: ports.get(place).or(ports.first()).cloned().unwrap_or_default() }
    };
    Ok((0..count).map(host).collect())
}

/// Refuses an unknown setting if it looks misspelt, or if ignoring it could lead to another server or weaken TLS.
fn check_ignorable(name: &str, ours: &[&str]) -> Result<()> {
    let (name, lowercase) = (excerpt(name), name.to_ascii_lowercase());
    let theirs = ["sslmode", "sslrootcert", "channel_binding", "target_session_attrs", "password"];
    let is_near = |known: &&&str| strsim::osa_distance(&excerpt(&lowercase), known) <= 2;
    if let Some(meant) = ours.iter().chain(&theirs).find(is_near) {
        return Err(misconfigured(format!("unknown setting `{name}` in the store URL; did you mean `{meant}`?")));
    }
    if ["ssl", "tls", "cert", "encrypt"].iter().any(|word| lowercase.contains(word)) {
        let known = "Ensue reads `sslmode`, `sslrootcert`, `sslcert` and `sslkey`";
        return Err(misconfigured(format!("unknown TLS setting `{name}` in the store URL; {known}")));
    }
    if lowercase == "service" {
        return Err(misconfigured("Ensue reads no service file; write the settings of `service` in the store URL"));
    }
    tracing::warn!(setting = %name, "ignoring an unknown setting in the store URL");
    Ok(())
}
