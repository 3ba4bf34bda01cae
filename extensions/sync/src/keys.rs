//! Node keys, the ids made of them, and signatures.

use std::fmt::{self, Debug, Display};
use std::str::FromStr;

use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::bytes::{Bytes, Digest};
use crate::error::excerpt;
use crate::{Code, Error, Result};

/// The secret with which one replica signs. Give each replica its own.
#[derive(Clone)]
pub struct NodeKey(pub(crate) SigningKey);

impl NodeKey {
    /// A new key, from the system's randomness.
    pub fn generate() -> Result<Self> {
        Ok(Self(SigningKey::from_bytes(&Bytes::random()?.0)))
    }

    /// Its public half, by which other members know this node.
    pub fn id(&self) -> NodeId {
        NodeId(Bytes(self.0.verifying_key().to_bytes()))
    }

    /// The purpose keeps a signature of one kind of thing from passing for another.
    pub(crate) fn sign(&self, purpose: &str, message: &[u8]) -> Signature {
        self.sign_digest(digest(purpose, message))
    }

    pub(crate) fn sign_digest(&self, digest: Digest) -> Signature {
        Signature(Bytes(self.0.sign(&digest.0).to_bytes()))
    }
}

impl Debug for NodeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NodeKey({})", self.id())
    }
}

/// What is signed of a message.
pub(crate) fn digest(purpose: &str, message: &[u8]) -> Digest {
    Digest::hash(&[purpose.as_bytes(), message])
}

macro_rules! ed25519_text {
    ($(#[$doc:meta])* $visibility:vis $name:ident, $length:literal, $expected:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $visibility struct $name(pub(crate) Bytes<$length>);

        impl Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "ed25519:{}", self.0)
            }
        }

        impl Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                let malformed = || Code::Malformed.because(format!("`{}` is not {}", excerpt(text), $expected));
                text.strip_prefix("ed25519:").and_then(Bytes::parse).map(Self).ok_or_else(malformed)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}

ed25519_text! {
    /// The public key of a node or of a community, written as `ed25519:` and 43 characters of base64url.
    pub NodeId, 32, "an id, which is `ed25519:` and 43 characters of base64url"
}

ed25519_text! {
    pub(crate) Signature, 64, "a signature, which is `ed25519:` and 86 characters of base64url"
}

impl NodeId {
    pub(crate) fn has_signed(&self, purpose: &str, message: &[u8], signature: &Signature) -> bool {
        self.verifier().accepts(digest(purpose, message), signature)
    }

    /// Unpacking a key costs a tenth of a check, so a run of checks shares it.
    pub(crate) fn verifier(&self) -> Verifier {
        Verifier(VerifyingKey::from_bytes(&self.0.0).ok())
    }
}

pub(crate) struct Verifier(Option<VerifyingKey>);

impl Verifier {
    /// Strict, so that nobody but the signer can make a second signature of the same bytes.
    pub(crate) fn accepts(&self, digest: Digest, signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0.0);
        self.0.is_some_and(|key| key.verify_strict(&digest.0, &signature).is_ok())
    }
}
