//! Node keys, the ids made of them, and signatures.
//!
//! Signatures are checked by the rules of ZIP 215, under which checking many at once, which is several times quicker,
//! always agrees with checking each. Otherwise a member could make one that only some replicas accept.

use std::collections::BTreeSet;
use std::fmt::{self, Debug, Display};
use std::str::FromStr;

use curve25519_dalek::edwards::CompressedEdwardsY;
use ed25519_zebra::{SigningKey, batch};
use ensue::__private::extension::excerpt;
use getrandom::SysRng;
use getrandom::rand_core::UnwrapErr;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::bytes::{Bytes, Digest};
use crate::{Error, ErrorKind, Result};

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
        NodeId(Bytes(self.0.verification_key().into()))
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
                let malformed = || ErrorKind::Malformed.because(format!("`{}` is not {}", excerpt(text), $expected));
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
        Signed { signer: *self, digest: digest(purpose, message), signature: *signature }.holds()
    }

    /// Anybody can sign for a key of small order, such as all zeros.
    fn is_sound(&self) -> bool {
        CompressedEdwardsY(self.0.0).decompress().is_some_and(|point| !point.is_small_order())
    }
}

/// A signature to check.
pub(crate) struct Signed {
    pub(crate) signer: NodeId,
    pub(crate) digest: Digest,
    pub(crate) signature: Signature,
}

impl Signed {
    fn item(&self) -> batch::Item {
        (self.signer.0.0.into(), ed25519_zebra::Signature::from_bytes(&self.signature.0.0), &self.digest.0).into()
    }

    pub(crate) fn holds(&self) -> bool {
        self.signer.is_sound() && self.item().verify_single().is_ok()
    }

    /// False also when the system has no randomness to give, so that the caller checks each.
    pub(crate) fn all_hold(all: &[Self]) -> bool {
        let (mut batch, signers) = (batch::Verifier::new(), all.iter().map(|it| it.signer).collect::<BTreeSet<_>>());
        all.iter().for_each(|signed| batch.queue(signed.item()));
        signers.iter().all(NodeId::is_sound) && Bytes::<1>::random().is_ok() && batch.verify(UnwrapErr(SysRng)).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signed(key: &NodeKey, message: u8) -> Signed {
        let digest = digest("test", &[message]);
        Signed { signer: key.id(), digest, signature: key.sign_digest(digest) }
    }

    #[test]
    fn one_bad_signature_spoils_a_batch() {
        let keys = [NodeKey::generate().unwrap(), NodeKey::generate().unwrap()];
        let mut all: Vec<_> = (0..8).map(|message| signed(&keys[usize::from(message % 2)], message)).collect();
        assert!(Signed::all_hold(&all));
        all[5].signature = all[3].signature;
        assert!(!Signed::all_hold(&all));
        assert_eq!(all.iter().position(|signed| !signed.holds()), Some(5));
    }

    #[test]
    fn nobody_signs_for_a_key_of_small_order() {
        let forged =
            Signed { signer: NodeId(Bytes([0; 32])), digest: Bytes([1; 32]), signature: Signature(Bytes([0; 64])) };
        assert!(forged.item().verify_single().is_ok());
        assert!(!forged.holds() && !Signed::all_hold(&[forged]));
    }
}
