//! The datagrams between gateways: a version, the message in postcard's encoding, and an
//! HMAC-SHA-256 of both.

use crate::agreement::Beacon;
use crate::fleet::GatewayId;
use crate::shelf::Piece;
use hmac::{Hmac, KeyInit, Mac};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use sha2::{Digest, Sha256};
use tsngw_protocols::time::NetworkTime;

const VERSION: u8 = 1;
const TAG_LEN: usize = 32;

/// What a fleet's gateways share, and nobody else has.
#[derive(Clone)]
pub struct Key(Hmac<Sha256>);

impl Key {
    /// The shortest secret that is taken.
    pub const LEAST_LEN: usize = 32;

    /// The key that `secret` gives, unless that is too short. Blank space around it does not count.
    pub fn new(secret: &[u8]) -> Option<Self> {
        let secret = Some(secret.trim_ascii()).filter(|secret| secret.len() >= Self::LEAST_LEN)?;
        Hmac::new_from_slice(secret).ok().map(Self)
    }

    pub(crate) fn seal(&self, message: &Message) -> Vec<u8> {
        let mut datagram = encode(VERSION, message);
        datagram.extend(self.0.clone().chain_update(&datagram).finalize().into_bytes());
        datagram
    }

    /// Nothing is decoded until the tag has been verified.
    pub(crate) fn open(&self, datagram: &[u8]) -> Result<Message, Unopened> {
        let (sealed, tag) = datagram.split_last_chunk::<TAG_LEN>().ok_or(Unopened::Forged)?;
        self.0.clone().chain_update(sealed).verify_slice(tag).map_err(|_| Unopened::Forged)?;
        decode(VERSION, sealed).ok_or(Unopened::OtherVersion)
    }
}

pub(crate) enum Unopened {
    Forged,
    OtherVersion,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Message {
    pub from: GatewayId,
    /// The digest of the sender's train file.
    pub fleet: u64,
    /// A message counts only for a moment after this, which is what makes a replay useless.
    #[serde(with = "nanos")]
    pub sent: NetworkTime,
    pub body: Body,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Body {
    Beacon(Beacon),
    Piece(Piece),
}

pub(crate) fn encode(version: u8, value: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(value, vec![version]).expect("plain data has an encoding")
}

pub(crate) fn decode<T: serde::de::DeserializeOwned>(version: u8, bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes.strip_prefix(&[version])?).ok()
}

/// The start of the SHA-256 of `bytes`.
pub(crate) fn digest(bytes: &[u8]) -> u64 {
    let whole = Sha256::digest(bytes);
    u64::from_be_bytes(std::array::from_fn(|at| whole[at]))
}

/// Reads a count that can still be counted on from.
pub(crate) fn count<'de, D: Deserializer<'de>>(from: D) -> Result<u64, D::Error> {
    let count = Some(u64::deserialize(from)?).filter(|count| *count < 1 << 62);
    count.ok_or_else(|| D::Error::custom("an impossible count"))
}

/// An instant travels as nanoseconds since the epoch. One is refused if it is so far from any that
/// gPTP can tell that sums and differences could overflow.
pub(crate) mod nanos {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};
    use tsngw_protocols::time::NetworkTime;

    pub fn serialize<S: Serializer>(instant: &NetworkTime, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_i64(instant.as_nanos())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<NetworkTime, D::Error> {
        let nanos = Some(i64::deserialize(from)?).filter(|n| (-1 << 60..5 << 60).contains(n));
        nanos.map(NetworkTime::from_nanos).ok_or_else(|| D::Error::custom("an impossible instant"))
    }
}
