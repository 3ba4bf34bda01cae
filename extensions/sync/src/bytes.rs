//! Hashes and other short byte strings, written in unpadded base64url.

use std::fmt::{self, Debug, Display};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::{Digest as _, Sha256};

use crate::{ErrorKind, Result};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Bytes<const N: usize>(pub(crate) [u8; N]);

/// A SHA-256 hash.
pub(crate) type Digest = Bytes<32>;

impl<const N: usize> Bytes<N> {
    /// The start of the hash of some parts, no two lists of which are hashed alike.
    pub(crate) fn hash(parts: &[&[u8]]) -> Self {
        let mut hasher = Sha256::new();
        for part in parts {
            hasher.update((part.len() as u64).to_be_bytes());
            hasher.update(part);
        }
        let hash = hasher.finalize();
        Self(std::array::from_fn(|place| hash[place]))
    }

    pub(crate) fn random() -> Result<Self> {
        let mut bytes = [0; N];
        getrandom::fill(&mut bytes)
            .map_err(|error| ErrorKind::File.because(format!("no source of randomness: {error}")))?;
        Ok(Self(bytes))
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let is_the_length = text.len() == (N * 4).div_ceil(3);
        is_the_length.then(|| URL_SAFE_NO_PAD.decode(text).ok())??.try_into().ok().map(Self)
    }
}

impl<const N: usize> Display for Bytes<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&URL_SAFE_NO_PAD.encode(self.0))
    }
}

impl<const N: usize> Debug for Bytes<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl<const N: usize> Serialize for Bytes<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de, const N: usize> Deserialize<'de> for Bytes<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = || serde::de::Error::custom(format!("expected {N} bytes in unpadded base64url"));
        Self::parse(&String::deserialize(deserializer)?).ok_or_else(expected)
    }
}
