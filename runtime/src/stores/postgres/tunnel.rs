//! TLS that trusts only the authorities in `sslrootcert`.
//!
//! sqlx always adds the system's authorities to that file's, and takes neither a verifier nor a socket. So the
//! handshake is made here, and sqlx reaches the result through a port on loopback. It names a random token as its
//! database, so that no other process can use that port to pass for the holder of the client's certificate.

use std::io;
use std::net::Ipv4Addr;
use std::pin::pin;
use std::sync::Arc;

use futures_util::future::select;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, ring, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::tls::{Pem, Tls};

const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];
/// PostgreSQL's own limit.
const LONGEST_STARTUP_PACKET: u32 = 10_000;

/// Accepts connections until it is dropped. Those that it has accepted go on.
pub(super) struct Tunnel(JoinHandle<()>);

struct Destination {
    connector: TlsConnector,
    name: ServerName<'static>,
    address: (String, u16),
    token: String,
    database: String,
}

impl Tunnel {
    /// Verifies the server that `options` name, and returns the options that lead to it through the tunnel.
    pub async fn open(
        options: PgConnectOptions,
        ip_address: &str,
        tls: &Tls,
    ) -> sqlx::Result<(Self, PgConnectOptions)> {
        let host = options.get_host().trim_matches(['[', ']']);
        let config = client_config(tls, matches!(options.get_ssl_mode(), PgSslMode::VerifyFull))?;
        let mut token = [0; 16];
        config.crypto_provider().secure_random.fill(&mut token).map_err(|_| tls_error("no random numbers"))?;
        let destination = Destination {
            connector: Arc::new(config).into(),
            name: ServerName::try_from(host.to_owned()).map_err(tls_error)?,
            address: (if ip_address.is_empty() { host } else { ip_address }.to_owned(), options.get_port()),
            token: format!("{:032x}", u128::from_be_bytes(token)),
            database: options.get_database().unwrap_or(options.get_username()).to_owned(),
        };
        let mut first = Some(destination.connect().await?);
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let options = options.hostaddr(Ipv4Addr::LOCALHOST).port(listener.local_addr()?.port());
        let options = options.ssl_mode(PgSslMode::Disable).database(&destination.token);
        let accepting = tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                let Ok(startup) = destination.admit(&mut client).await else { continue };
                let server = if let Some(server) = first.take() { Ok(server) } else { destination.connect().await };
                if let Ok(server) = server {
                    tokio::spawn(carry(startup, client, server));
                }
            }
        });
        Ok((Self(accepting), options))
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Destination {
    async fn connect(&self) -> sqlx::Result<TlsStream<TcpStream>> {
        let mut server = TcpStream::connect(&self.address).await?;
        server.set_nodelay(true)?;
        server.write_all(&SSL_REQUEST).await?;
        if server.read_u8().await? != b'S' {
            return Err(tls_error("server does not support TLS"));
        }
        Ok(self.connector.connect(self.name.clone(), server).await?)
    }

    /// Reads a client's startup packet, and returns it with the database's name in place of the token.
    async fn admit(&self, client: &mut TcpStream) -> io::Result<Vec<u8>> {
        client.set_nodelay(true)?;
        let mut body = vec![0; client.read_u32().await?.min(LONGEST_STARTUP_PACKET).saturating_sub(4) as usize];
        client.read_exact(&mut body).await?;
        let token = self.token.as_bytes();
        let start = body.windows(token.len()).position(|bytes| bytes == token).ok_or(io::ErrorKind::InvalidData)?;
        body.splice(start..start + token.len(), self.database.bytes());
        Ok((body.len() as u32 + 4).to_be_bytes().into_iter().chain(body).collect())
    }
}

/// Copies in both directions until either side hangs up.
async fn carry(startup: Vec<u8>, mut client: TcpStream, server: TlsStream<TcpStream>) {
    let ((requests, mut to_client), (mut replies, mut to_server)) = (client.split(), tokio::io::split(server));
    let mut requests = AsyncReadExt::chain(&startup[..], requests);
    let sending = pin!(async {
        tokio::io::copy(&mut requests, &mut to_server).await?;
        to_server.shutdown().await
    });
    select(sending, pin!(tokio::io::copy(&mut replies, &mut to_client))).await;
}

#[allow(deprecated, reason = "sqlx uses this provider, and another would need a C toolchain of its own")]
fn client_config(tls: &Tls, checks_name: bool) -> sqlx::Result<ClientConfig> {
    let (provider, mut roots) = (Arc::new(ring::default_provider()), RootCertStore::empty());
    roots.add_parsable_certificates(tls.roots.as_ref().map(certificates).transpose()?.unwrap_or_default());
    if roots.is_empty() {
        return Err(tls_error("`sslrootcert` holds no certificate in PEM form"));
    }
    let verifier = Arc::new(Verifier { roots, checks_name, algorithms: provider.signature_verification_algorithms });
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.map_err(tls_error)?.dangerous().with_custom_certificate_verifier(verifier);
    let Some((certificate, key)) = &tls.client else { return Ok(builder.with_no_client_auth()) };
    let no_key = |_| tls_error("`sslkey` holds no unencrypted key in PEM form");
    let key = PrivateKeyDer::from_pem_slice(&key.read()?).map_err(no_key)?;
    Ok(builder.with_client_auth_cert(certificates(certificate)?, key).map_err(io::Error::other)?)
}

fn certificates(pem: &Pem) -> sqlx::Result<Vec<CertificateDer<'static>>> {
    CertificateDer::pem_slice_iter(&pem.read()?).collect::<Result<_, _>>().map_err(tls_error)
}

fn tls_error(error: impl Into<sqlx::error::BoxDynError>) -> sqlx::Error {
    sqlx::Error::Tls(error.into())
}

/// rustls's own checks, of which `verify-ca` leaves out that of the name.
#[derive(Debug)]
struct Verifier {
    roots: RootCertStore,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let certificate = ParsedCertificate::try_from(certificate)?;
        verify_server_cert_signed_by_trust_anchor(&certificate, &self.roots, intermediates, now, self.algorithms.all)?;
        if self.checks_name {
            verify_server_name(&certificate, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
