//! What outgoing connections share: whom TLS trusts, and the manners of HTTP.

use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Context, ensure};
use rustls::client::WantsClientCert;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ConfigBuilder, RootCertStore};

/// Trusts the system's authorities, or those of `SSL_CERT_FILE`; on a system with none, Mozilla's.
pub(crate) fn client_tls() -> Arc<ClientConfig> {
    static CONFIG: LazyLock<Arc<ClientConfig>> =
        LazyLock::new(|| trusting(usual_roots()).with_no_client_auth().into());
    CONFIG.clone()
}

/// The same, but also trusts `authorities`, and presents a certificate with its key. All are PEM.
pub(crate) fn private_tls(
    authorities: Option<&Path>,
    identity: Option<(&Path, &Path)>,
) -> anyhow::Result<Arc<ClientConfig>> {
    let mut roots = usual_roots();
    for certificate in authorities.map(certificates).transpose()?.unwrap_or_default() {
        roots.add(certificate)?;
    }
    let Some((chain, key)) = identity else {
        return Ok(trusting(roots).with_no_client_auth().into());
    };
    let chain = certificates(chain)?;
    let private = PrivateKeyDer::from_pem_file(key)
        .with_context(|| format!("cannot read an unencrypted PEM key from {}", key.display()))?;
    let config = trusting(roots).with_client_auth_cert(chain, private);
    Ok(config.with_context(|| format!("{} is not the certificate's key", key.display()))?.into())
}

fn certificates(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    let all = all.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(!all.is_empty(), "{} holds no PEM certificate", path.display());
    Ok(all)
}

fn usual_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    roots
}

fn trusting(roots: RootCertStore) -> ConfigBuilder<ClientConfig, WantsClientCert> {
    choose_tls_provider();
    let builder = ClientConfig::builder_with_provider(ring_provider().into());
    let builder = builder.with_safe_default_protocol_versions().expect("ring has TLS 1.2 and 1.3");
    builder.with_root_certificates(roots)
}

/// Without a choice, rustls panics in a program that links two providers.
pub(crate) fn choose_tls_provider() {
    // The program that embeds us may have chosen already.
    let _ = ring_provider().install_default();
}

#[allow(deprecated, reason = "ring lacks post-quantum keys, but builds with only a C compiler")]
fn ring_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

pub(crate) fn http_client() -> reqwest::ClientBuilder {
    let agent = concat!("wavevol/", env!("CARGO_PKG_VERSION"));
    let client =
        reqwest::Client::builder().tls_backend_preconfigured(ClientConfig::clone(&client_tls()));
    // A redirect would carry keys to another host.
    client.user_agent(agent).redirect(reqwest::redirect::Policy::none())
}

/// How long an answer asks us to wait.
pub(crate) fn retry_after(headers: &reqwest::header::HeaderMap) -> Option<Duration> {
    let text = headers.get("retry-after")?.to_str().ok()?.trim();
    let until_date = || {
        let date = jiff::fmt::rfc2822::parse(text).ok()?.timestamp();
        Some(date.duration_since(jiff::Timestamp::now()).try_into().unwrap_or_default())
    };
    let wait = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .or_else(until_date)?;
    Some(wait.min(Duration::from_secs(7 * 86_400)))
}
