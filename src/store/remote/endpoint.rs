//! Turns the remote options into a connection: the address, TLS, and a proxy. No error here shows a secret.

use std::path::Path;
use std::time::Duration;

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

use super::credentials::HEADERS_VARIABLE;
use crate::store::RemoteSettings;

/// Routers forget a connection that is silent for long, as one is between the builds of watch mode.
const TCP_KEEPALIVE: Duration = Duration::from_secs(30);

/// gRPC servers by default drop a client that pings more often than every five minutes.
const PING_INTERVAL: Duration = Duration::from_secs(310);

/// A server's address, not yet connected.
pub struct Address {
    endpoint: Endpoint,
    tls: Option<ClientTlsConfig>,
    proxy: Option<Intercept>,
}

pub fn read(path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

impl Address {
    pub fn new(url: &str, settings: &RemoteSettings, timeout: Duration) -> Result<Self, String> {
        if url.contains('@') && !url.starts_with("unix://") {
            return Err(format!(
                "a server's address cannot hold a password: use {HEADERS_VARIABLE} or --remote-header-file"
            ));
        }
        let malformed = || {
            format!(
                "`{url}` is not a server's address such as grpc://HOST:PORT, grpcs://HOST:PORT or unix://PATH"
            )
        };
        let (scheme, place) = url.trim_end_matches('/').split_once("://").ok_or_else(malformed)?;
        let (scheme, tls) = match scheme {
            "grpc" | "unix" if settings.ca_file.is_some() || settings.cert_file.is_some() => {
                return Err(format!("certificates are for grpcs:// addresses, and `{url}` is not encrypted"));
            }
            "unix" => ("unix", None),
            _ if place.contains(['/', '?', '#']) => return Err(malformed()),
            "grpc" => ("http", None),
            "grpcs" => ("https", Some(tls_config(settings)?)),
            _ => return Err(malformed()),
        };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{place}"))
            .map_err(|_| malformed())?
            .connect_timeout(timeout)
            .tcp_nodelay(true)
            .tcp_keepalive(Some(TCP_KEEPALIVE))
            .http2_keep_alive_interval(PING_INTERVAL)
            .http2_adaptive_window(true);
        Ok(Self { proxy: proxy_for(&endpoint), endpoint, tls })
    }

    /// The address as credential helpers know it, such as `https://HOST:PORT/`.
    pub fn uri(&self) -> String {
        self.endpoint.uri().to_string()
    }

    /// This is where the system's certificates are loaded, which takes time. The channel connects when it is used,
    /// and again after a break.
    pub fn channel(&self) -> Result<Channel, tonic::Status> {
        let mut endpoint = self.endpoint.clone();
        if let Some(tls) = &self.tls {
            endpoint =
                endpoint.tls_config(tls.clone()).map_err(|error| tonic::Status::from_error(error.into()))?;
        }
        let Some(proxy) = &self.proxy else { return Ok(endpoint.connect_lazy()) };
        if proxy.uri().scheme_str() != Some("http") {
            return Err(tonic::Status::unimplemented("HTTPS_PROXY must name an http:// proxy"));
        }
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        connector.set_keepalive(Some(TCP_KEEPALIVE));
        let mut tunnel = Tunnel::new(proxy.uri().clone(), connector);
        if let Some(password) = proxy.basic_auth() {
            tunnel = tunnel.with_auth(password.clone());
        }
        Ok(endpoint.connect_with_connector_lazy(tunnel))
    }
}

/// Only encrypted connections go through a proxy.
fn proxy_for(endpoint: &Endpoint) -> Option<Intercept> {
    let variable = |name: &str| {
        std::env::var(name.to_ascii_lowercase()).or_else(|_| std::env::var(name)).unwrap_or_default()
    };
    Matcher::builder()
        .https(variable("HTTPS_PROXY"))
        .no(variable("NO_PROXY"))
        .build()
        .intercept(endpoint.uri())
}

fn tls_config(settings: &RemoteSettings) -> Result<ClientTlsConfig, String> {
    let config = match &settings.ca_file {
        Some(file) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(file)?)),
        None => ClientTlsConfig::new().with_native_roots(),
    };
    match (&settings.cert_file, &settings.key_file) {
        (Some(certificate), Some(key)) => {
            Ok(config.identity(Identity::from_pem(read(certificate)?, read(key)?)))
        }
        (None, None) => Ok(config),
        _ => Err("--remote-cert and --remote-key go together".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::{Address, Duration, RemoteSettings};

    #[test]
    fn addresses_are_checked() {
        let check = |url| Address::new(url, &RemoteSettings::default(), Duration::ZERO).map(drop);
        for good in ["grpc://127.0.0.1:9092", "grpcs://cache.example/", "unix:///run/cache@1/socket"] {
            assert_eq!(check(good), Ok(()));
        }
        for bad in ["cache:9092", "http://cache", "grpc://", "grpc://cache/path", "grpc://a b", "unix://"] {
            assert!(check(bad).is_err(), "{bad}");
        }
        assert!(!check("grpc://me:hunter2@cache").unwrap_err().contains("hunter2"));
    }
}
