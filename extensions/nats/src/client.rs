//! Turns the URL's settings into those of the NATS client.

use std::future::ready;
use std::net::IpAddr;
use std::time::Duration;

use async_nats::{AuthError, ConnectOptions, rustls};

use crate::failure::Result;
use crate::login::read_file;
use crate::options::{Login, NatsOptions};

pub(crate) fn client_options(options: &NatsOptions, login: &Login) -> Result<ConnectOptions> {
    // With two providers compiled in and none installed, the client's TLS would panic. A configuration of our own
    // would avoid that too, but the client would then not read renewed certificates when it reconnects.
    #[allow(deprecated, reason = "a program that wants post-quantum key exchange installs another provider")]
    let _the_programs_own_stays = rustls::crypto::ring::default_provider().install_default();
    let tls = &options.tls;
    for path in [&tls.authority, &tls.certificate, &tls.key].into_iter().flatten() {
        read_file(path)?;
    }
    // A bad file is an error here, where its cause is not lost.
    login.answer(&[])?;
    let login = login.clone();
    let answer = move |nonce: Vec<u8>| ready(login.answer(&nonce).map_err(AuthError::new));
    let requires_tls = tls.is_required || tls.authority.is_some() || tls.certificate.is_some();
    let mut client = ConnectOptions::with_auth_callback(answer)
        .name(format!("ensue {}", options.name))
        // Three missed pings end a connection, so a cut link is noticed within five seconds.
        .ping_interval(Duration::from_millis(1500))
        .connection_timeout(Duration::from_secs(3))
        .reconnect_delay_callback(|attempts| Duration::from_millis(50 * attempts.saturating_sub(1).min(10) as u64))
        .require_tls(requires_tls);
    if !options.discovers {
        client = client.ignore_discovered_servers();
    } else if options.servers.iter().all(|server| server.host().parse::<IpAddr>().is_ok()) {
        // The client checks a discovered server's certificate against the name in the URL, and with none it would skip
        // that server. Checking addresses instead must not turn TLS on.
        client = client.verify_discovered_servers_by_ip();
        client = if requires_tls { client } else { client.tls_optional() };
    }
    if let Some(path) = tls.authority.clone() {
        client = client.add_root_certificates(path);
    }
    if let Some((certificate, key)) = tls.certificate.clone().zip(tls.key.clone()) {
        client = client.add_client_certificate(certificate, key);
    }
    Ok(if tls.is_first { client.tls_first() } else { client })
}
