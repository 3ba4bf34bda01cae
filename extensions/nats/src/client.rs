//! Turns the URL's settings into those of the NATS client.

use std::fs::read;
use std::path::Path;
use std::time::Duration;

use async_nats::{ConnectOptions, Event, rustls};
use ensue::__private::extension::ascii_in;

use crate::failure::{Result, misconfigured};
use crate::options::{Login, NatsOptions};

pub(crate) fn client_options(options: &NatsOptions, login: &Login) -> Result<ConnectOptions> {
    // With two providers compiled in and none installed, the client's TLS would panic. A configuration of our own
    // would avoid that too, but the client would then not read renewed certificates when it reconnects.
    #[allow(deprecated, reason = "a program that wants post-quantum key exchange installs another provider")]
    let _the_programs_own_stays = rustls::crypto::ring::default_provider().install_default();
    let tls = &options.tls;
    for path in [&tls.authority, &tls.certificate, &tls.key].into_iter().flatten() {
        contents(path)?;
    }
    let mut client = ConnectOptions::new()
        .name(format!("ensue {}", options.name))
        // Three missed pings end a connection, so a cut link is noticed within five seconds.
        .ping_interval(Duration::from_millis(1500))
        .connection_timeout(Duration::from_secs(3))
        .reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.saturating_sub(1).min(10) as u64))
        .require_tls(tls.is_required || tls.authority.is_some() || tls.certificate.is_some())
        .event_callback(|event| async move {
            if matches!(event, Event::Disconnected | Event::ServerError(_) | Event::SlowConsumer(_)) {
                tracing::warn!("NATS: {event}");
            }
        });
    if !options.discovers {
        client = client.ignore_discovered_servers();
    }
    if let Some(user) = login.user.clone() {
        client = client.user_and_password(user, login.password.clone().unwrap_or_default());
    }
    if let Some(token) = login.token.clone() {
        client = client.token(token);
    }
    if let Some(path) = &login.nkey {
        // The path is never shown, since it may be a seed that was put in its place.
        let unreadable = |error| misconfigured(format!("cannot read the file whose path is the URL's NKey: {error}"));
        let seed = ascii_in(&read(path).map_err(unreadable)?).trim().to_owned();
        let invalid = |_| misconfigured("the URL's NKey file does not hold an NKey seed, which starts with `S`");
        nkeys::KeyPair::from_seed(&seed).map_err(invalid)?;
        client = client.nkey(seed);
    }
    if let Some(path) = &login.credentials {
        let invalid = |_| misconfigured(format!("`{}` is not a NATS credentials file", path.display()));
        client = client.credentials(&ascii_in(&contents(path)?)).map_err(invalid)?;
    }
    if let Some(path) = tls.authority.clone() {
        client = client.add_root_certificates(path);
    }
    if let Some((certificate, key)) = tls.certificate.clone().zip(tls.key.clone()) {
        client = client.add_client_certificate(certificate, key);
    }
    Ok(if tls.is_first { client.tls_first() } else { client })
}

fn contents(path: &Path) -> Result<Vec<u8>> {
    read(path).map_err(|error| misconfigured(format!("cannot read `{}`: {error}", path.display())))
}
