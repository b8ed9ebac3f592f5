//! OpenSSL's names for protocols and ciphers, as far as rustls has them.

use rustls::version::{TLS12, TLS13};
use rustls::{CipherSuite, SupportedCipherSuite, SupportedProtocolVersion};

use super::USE_OPENSSL;

/// Each with its name, and the further words that select it in a list.
const TLS12_CIPHERS: [(CipherSuite, &str, &str); 6] = [
    (
        CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
        "ECDHE-ECDSA-AES256-GCM-SHA384",
        "ECDSA aECDSA AES AESGCM AES256",
    ),
    (
        CipherSuite::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
        "ECDHE-RSA-AES256-GCM-SHA384",
        "aRSA AES AESGCM AES256",
    ),
    (
        CipherSuite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
        "ECDHE-ECDSA-CHACHA20-POLY1305",
        "ECDSA aECDSA CHACHA20",
    ),
    (
        CipherSuite::TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
        "ECDHE-RSA-CHACHA20-POLY1305",
        "aRSA CHACHA20",
    ),
    (
        CipherSuite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
        "ECDHE-ECDSA-AES128-GCM-SHA256",
        "ECDSA aECDSA AES AESGCM AES128",
    ),
    (
        CipherSuite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
        "ECDHE-RSA-AES128-GCM-SHA256",
        "aRSA AES AESGCM AES128",
    ),
];
const WORDS_FOR_ALL: &str = "DEFAULT ALL HIGH TLSv1.2 ECDH ECDHE EECDH kECDHE kEECDH";
const TLS13_SUITES: [(CipherSuite, &str); 3] = [
    (CipherSuite::TLS13_AES_256_GCM_SHA384, "TLS_AES_256_GCM_SHA384"),
    (CipherSuite::TLS13_CHACHA20_POLY1305_SHA256, "TLS_CHACHA20_POLY1305_SHA256"),
    (CipherSuite::TLS13_AES_128_GCM_SHA256, "TLS_AES_128_GCM_SHA256"),
];

pub fn versions(setting: &str) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let mut versions = Vec::new();
    for word in setting.to_ascii_lowercase().split_ascii_whitespace() {
        match word {
            "tlsv1.2" => versions.push(&TLS12),
            "tlsv1.3" => versions.push(&TLS13),
            "tlsv1" | "tlsv1.1" => log::warn!(
                "tls-protocols: {word} is not offered, as rustls has only TLSv1.2 and TLSv1.3"
            ),
            _ => return Err("tls-protocols takes TLSv1.2 and TLSv1.3".into()),
        }
    }
    Ok(if setting.is_empty() { vec![&TLS13, &TLS12] } else { versions })
}

/// As in OpenSSL, a word that names nothing known selects nothing.
fn tls12_ciphers(list: &str) -> Vec<CipherSuite> {
    let (mut chosen, mut banned) = (Vec::new(), Vec::new());
    for item in list.split([':', ',', ' ']) {
        // `@STRENGTH` and `@SECLEVEL=n` select nothing, and need no separator before them.
        let item = item.split_once('@').map_or(item, |(before, _)| before);
        let selects = |(_, name, words): &&(_, &str, &str)| {
            let known = || words.split(' ').chain(WORDS_FOR_ALL.split(' ')).chain([*name]);
            item.trim_start_matches(['!', '-', '+'])
                .split('+')
                .all(|part| known().any(|word| word == part))
        };
        for &(suite, ..) in TLS12_CIPHERS.iter().filter(selects) {
            let was_chosen = chosen.contains(&suite);
            if item.starts_with(['!', '-', '+']) {
                chosen.retain(|other| *other != suite);
            }
            match item.chars().next() {
                Some('!') => banned.push(suite),
                Some('-') => {}
                Some('+') => chosen.extend(was_chosen.then_some(suite)),
                _ => chosen.extend((!was_chosen && !banned.contains(&suite)).then_some(suite)),
            }
        }
    }
    chosen
}

/// An empty setting stands for all of its kind.
pub fn choose(
    available: &[SupportedCipherSuite],
    ciphers: &str,
    suites: &str,
) -> Result<Vec<SupportedCipherSuite>, String> {
    if (3..=5).any(|level| ciphers.contains(&format!("@SECLEVEL={level}"))) {
        log::warn!("tls-ciphers: rustls has no @SECLEVEL above 2. For that, {USE_OPENSSL}.");
    }
    let old = tls12_ciphers(if ciphers.is_empty() { "ALL" } else { ciphers });
    let named = |name| {
        TLS13_SUITES
            .iter()
            .filter(move |(_, known)| suites.is_empty() || *known == name)
            .map(|(suite, _)| *suite)
    };
    let new: Vec<_> = suites.split(':').flat_map(named).collect();
    if let Some((_, setting)) = [(&old, "tls-ciphers"), (&new, "tls-ciphersuites")]
        .into_iter()
        .find(|(chosen, _)| chosen.is_empty())
    {
        return Err(format!("{setting} selects no cipher that Troupe has"));
    }
    Ok(new
        .into_iter()
        .chain(old)
        .filter_map(|wanted| available.iter().find(|suite| suite.suite() == wanted).copied())
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_add_remove_ban_and_reorder() {
        let chosen = |list| {
            tls12_ciphers(list)
                .iter()
                .map(|suite| TLS12_CIPHERS.iter().position(|(known, ..)| known == suite).unwrap())
                .collect::<Vec<_>>()
        };
        assert_eq!(chosen("DEFAULT:!MEDIUM"), [0, 1, 2, 3, 4, 5]);
        assert_eq!(chosen("ECDHE-RSA-AES128-GCM-SHA256:EECDH+AESGCM+aRSA"), [5, 1]);
        assert_eq!(chosen("!AES128:ALL:-aRSA:+AES:CHACHA20"), [2, 0, 3]);
        assert_eq!(chosen("CHACHA20@SECLEVEL=1:@STRENGTH"), [2, 3]);
        assert!(chosen("RC4:").is_empty());
    }
}
