//! From the `tls-*` settings and their files to rustls's configuration.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pkcs8::EncryptedPrivateKeyInfoRef;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::{NoServerSessionStorage, ServerSessionMemoryCache, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, InconsistentKeys, RootCertStore,
    ServerConfig, SignatureScheme,
};
use troupe_engine::settings::{ClientAuth, Settings};

use super::ciphers;

fn about(path: &Path) -> impl Fn(&dyn std::fmt::Display) -> String {
    move |problem| format!("{}: {problem}", path.display())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| about(path)(&error))?;
    if found.is_empty() { Err(about(path)(&"it holds no certificate")) } else { Ok(found) }
}

fn private_key(path: &Path, passphrase: &[u8]) -> Result<PrivateKeyDer<'static>, String> {
    let (text, fail) =
        (std::fs::read_to_string(path).map_err(|error| about(path)(&error))?, about(path));
    if text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(fail(
            &"it is encrypted in OpenSSL's old way; 'openssl pkcs8 -topk8' converts it",
        ));
    }
    let is_encrypted = text.contains("BEGIN ENCRYPTED PRIVATE KEY");
    let key = PrivateKeyDer::from_pem_slice(
        text.replace("ENCRYPTED PRIVATE KEY", "PRIVATE KEY").as_bytes(),
    )
    .map_err(|error| fail(&error))?;
    if !is_encrypted {
        return Ok(key);
    }
    let decrypted = EncryptedPrivateKeyInfoRef::try_from(key.secret_der())
        .and_then(|encrypted| encrypted.decrypt(passphrase));
    let decrypted = decrypted.map_err(|error| {
        fail(&format_args!("it cannot be decrypted with this passphrase ({error})"))
    })?;
    Ok(PrivatePkcs8KeyDer::from(decrypted.as_bytes().to_vec()).into())
}

fn identity(
    provider: &CryptoProvider,
    cert: Option<&PathBuf>,
    key: Option<&PathBuf>,
    passphrase: &[u8],
) -> Result<Arc<SingleCertAndKey>, String> {
    let (cert, key) = cert.zip(key).ok_or("TLS needs tls-cert-file and tls-key-file")?;
    let signer = provider
        .key_provider
        .load_private_key(private_key(key, passphrase)?)
        .map_err(|error| about(key)(&error))?;
    let identity = CertifiedKey::new(certificates(cert)?, signer);
    // Any other error is about a certificate that rustls cannot read, which clients may well accept.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(about(key)(&"it is not the certificate's key"));
    }
    Ok(Arc::new(identity.into()))
}

fn authorities(settings: &Settings) -> Result<Arc<RootCertStore>, String> {
    let mut store = RootCertStore::empty();
    if let Some(file) = &settings.tls_ca_file {
        store.add_parsable_certificates(certificates(file)?);
    }
    if let Some(folder) = &settings.tls_ca_dir {
        let files = std::fs::read_dir(folder).map_err(|error| about(folder)(&error))?;
        store.add_parsable_certificates(
            files.flatten().flat_map(|file| certificates(&file.path())).flatten(),
        );
    }
    if store.is_empty() {
        Err("checking certificates needs a CA in tls-ca-cert-file or tls-ca-cert-dir".into())
    } else {
        Ok(Arc::new(store))
    }
}

fn provider(settings: &Settings) -> Result<Arc<CryptoProvider>, String> {
    let [ciphers, suites] =
        [&settings.tls_ciphers, &settings.tls_suites].map(|list| String::from_utf8_lossy(list));
    #[expect(
        deprecated,
        reason = "the other provider adds post-quantum key exchange, and minutes of C to every build"
    )]
    let all = ring::default_provider();
    Ok(Arc::new(CryptoProvider {
        cipher_suites: ciphers::choose(&all.cipher_suites, &ciphers, &suites)?,
        ..all
    }))
}

fn server(settings: &Settings, auth: ClientAuth) -> Result<Arc<ServerConfig>, String> {
    const ANY_NUMBER_OF_SESSIONS: usize = 65_536;
    let provider = provider(settings)?;
    let identity = identity(
        &provider,
        settings.tls_cert.as_ref(),
        settings.tls_key.as_ref(),
        &settings.tls_key_passphrase,
    )?;
    let verifier = match auth {
        ClientAuth::No => Ok(WebPkiClientVerifier::no_client_auth()),
        wanted => {
            let builder = WebPkiClientVerifier::builder_with_provider(
                authorities(settings)?,
                provider.clone(),
            );
            if wanted == ClientAuth::Optional { builder.allow_unauthenticated() } else { builder }
                .build()
        }
    };
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&ciphers::versions(&String::from_utf8_lossy(
            &settings.tls_protocols,
        ))?)
        .map_err(|error| error.to_string())?
        .with_client_cert_verifier(verifier.map_err(|error| error.to_string())?)
        .with_cert_resolver(identity);
    config.ignore_client_order = settings.tls_prefers_own_order;
    config.session_storage = match settings.tls_session_cache_size {
        _ if !settings.tls_session_caching => Arc::new(NoServerSessionStorage {}),
        0 => ServerSessionMemoryCache::new(ANY_NUMBER_OF_SESSIONS),
        size => ServerSessionMemoryCache::new(size),
    };
    Ok(Arc::new(config))
}

/// As in Redis, a server is trusted for its CA alone: nodes know each other by address, not by name.
#[derive(Debug)]
struct AnyName(Arc<WebPkiServerVerifier>);

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        // The name is checked last, once the chain has been found good.
        match self.0.verify_server_cert(own, chain, name, ocsp, now) {
            Err(rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            outcome => outcome,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, cert, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, cert, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}

pub fn client(settings: &Settings) -> Result<Arc<ClientConfig>, String> {
    let provider = provider(settings)?;
    let verifier =
        WebPkiServerVerifier::builder_with_provider(authorities(settings)?, provider.clone())
            .build()
            .map_err(|error| error.to_string())?;
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&ciphers::versions(&String::from_utf8_lossy(
            &settings.tls_protocols,
        ))?)
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(AnyName(verifier)));
    let (cert, key, passphrase) = match &settings.tls_client_cert {
        Some(_) => (
            &settings.tls_client_cert,
            &settings.tls_client_key,
            &settings.tls_client_key_passphrase,
        ),
        None => (&settings.tls_cert, &settings.tls_key, &settings.tls_key_passphrase),
    };
    Ok(Arc::new(match cert {
        None => builder.with_no_client_auth(),
        Some(cert) => builder.with_client_cert_resolver(identity(
            &provider,
            Some(cert),
            key.as_ref(),
            passphrase,
        )?),
    }))
}

/// What the settings ask for. Sessions that have begun keep the one that they began with.
#[derive(Clone, Default)]
pub struct Tls {
    server: Option<Arc<ServerConfig>>,
    /// The cluster bus takes no node without a certificate.
    bus: Option<Arc<ServerConfig>>,
    client: Option<Arc<ClientConfig>>,
}

impl Tls {
    pub fn load(settings: &Settings) -> Result<Self, String> {
        Ok(Self {
            server: (settings.tls_port != 0)
                .then(|| server(settings, settings.tls_auth_clients))
                .transpose()?,
            bus: settings.tls_cluster.then(|| server(settings, ClientAuth::Yes)).transpose()?,
            client: (settings.tls_replication || settings.tls_cluster)
                .then(|| client(settings))
                .transpose()?,
        })
    }

    pub fn connect(&self, host: &str) -> std::io::Result<rustls::Connection> {
        let config =
            self.client.clone().ok_or_else(|| std::io::Error::other("TLS is not configured"))?;
        let name = host.to_owned().try_into().map_err(std::io::Error::other)?;
        Ok(rustls::ClientConnection::new(config, name).map_err(std::io::Error::other)?.into())
    }

    pub fn accept_node(&self) -> std::io::Result<rustls::Connection> {
        let config =
            self.bus.clone().ok_or_else(|| std::io::Error::other("TLS is not configured"))?;
        Ok(rustls::ServerConnection::new(config).map_err(std::io::Error::other)?.into())
    }

    pub fn accept(&self) -> Option<rustls::Connection> {
        Some(rustls::ServerConnection::new(self.server.clone()?).ok()?.into())
    }
}
