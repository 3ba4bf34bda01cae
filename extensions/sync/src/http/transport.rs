//! A peer's URL, and the HTTP client that reaches it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use reqwest::{Client, Url, redirect};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use super::body::cause;
use crate::{ErrorKind, Result};

/// Less than a server keeps an idle connection, so that a request seldom meets one that is closing.
const IDLE: Duration = Duration::from_secs(15);

/// The text is not quoted, since it may hold a password.
pub(super) fn base_url(text: &str) -> Result<Url> {
    let wrong = |problem: &str| ErrorKind::Malformed.because(format!("a peer's URL {problem}"));
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| wrong("is like `http://host:7070` or `https://host/prefix`"))?;
    let is_plain = url.username().is_empty() && [url.password(), url.query(), url.fragment()] == [None; 3];
    if is_plain { Ok(url) } else { Err(wrong("has no user, password, `?` or `#`")) }
}

pub(super) fn roots_in(pem: &[u8]) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
    if roots.is_empty() {
        Err(ErrorKind::Malformed.because("there is no certificate in the PEM text"))
    } else {
        Ok(roots)
    }
}

/// Without `roots`, HTTPS trusts the system's.
pub(super) fn client(url: &Url, roots: Option<RootCertStore>) -> Result<Client> {
    let roots = roots.unwrap_or_else(|| {
        let mut roots = RootCertStore::empty();
        if url.scheme() == "https" {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        roots
    });
    let failed =
        |error: &dyn std::error::Error| ErrorKind::Peer.because(format!("cannot set up HTTP: {}", cause(error)));
    #[allow(deprecated, reason = "an application that wants post-quantum key exchange installs another provider")]
    let provider = CryptoProvider::get_default().cloned().unwrap_or_else(|| Arc::new(crypto::ring::default_provider()));
    let tls = ClientConfig::builder_with_provider(provider);
    let tls = tls.with_safe_default_protocol_versions().map_err(|error| failed(&error))?;
    let builder = Client::builder()
        .tls_backend_preconfigured(tls.with_root_certificates(roots).with_no_client_auth())
        .redirect(redirect::Policy::none())
        .pool_idle_timeout(IDLE);
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_local = host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
    if is_local { builder.no_proxy() } else { builder }.build().map_err(|error| failed(&error))
}
