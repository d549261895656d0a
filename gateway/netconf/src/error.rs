//! `<rpc-error>`.

use crate::element::{Element, leaf, node};
use tsngw_config::Diagnostic;

/// The error tags of RFC 6241, appendix A, that we give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    InUse,
    InvalidValue,
    TooBig,
    MissingAttribute,
    BadAttribute,
    UnknownAttribute,
    MissingElement,
    UnknownElement,
    UnknownNamespace,
    LockDenied,
    DataExists,
    DataMissing,
    OperationNotSupported,
    OperationFailed,
    MalformedMessage,
}

/// Why an operation was refused.
#[derive(Clone, Debug)]
pub struct RpcError {
    pub tag: Tag,
    /// The layer at fault: `rpc`, `protocol` or `application`.
    layer: &'static str,
    pub message: String,
    info: Vec<Element>,
}

impl Tag {
    /// An error in the data.
    pub fn because(self, message: impl Into<String>) -> RpcError {
        RpcError { tag: self, layer: "application", message: message.into(), info: Vec::new() }
    }

    /// An error in the operation.
    pub fn in_protocol(self, message: impl Into<String>) -> RpcError {
        RpcError { layer: "protocol", ..self.because(message) }
    }

    /// An error in the message around the operation.
    pub fn in_rpc(self, message: impl Into<String>) -> RpcError {
        RpcError { layer: "rpc", ..self.because(message) }
    }

    const fn name(self) -> &'static str {
        match self {
            Self::InUse => "in-use",
            Self::InvalidValue => "invalid-value",
            Self::TooBig => "too-big",
            Self::MissingAttribute => "missing-attribute",
            Self::BadAttribute => "bad-attribute",
            Self::UnknownAttribute => "unknown-attribute",
            Self::MissingElement => "missing-element",
            Self::UnknownElement => "unknown-element",
            Self::UnknownNamespace => "unknown-namespace",
            Self::LockDenied => "lock-denied",
            Self::DataExists => "data-exists",
            Self::DataMissing => "data-missing",
            Self::OperationNotSupported => "operation-not-supported",
            Self::OperationFailed => "operation-failed",
            Self::MalformedMessage => "malformed-message",
        }
    }
}

impl RpcError {
    /// Adds to its `<error-info>`.
    pub fn with(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.info.push(leaf(name, value));
        self
    }

    pub fn into_element(self) -> Element {
        let message = leaf("error-message", self.message);
        let info = (!self.info.is_empty()).then(|| node("error-info", self.info));
        let head = [
            leaf("error-type", self.layer),
            leaf("error-tag", self.tag.name()),
            leaf("error-severity", "error"),
            message.with_attribute(roxmltree::NS_XML_URI, "lang", "en"),
        ];
        node("rpc-error", head).and(info)
    }
}

/// The verifier's refusal. Its line is one of a file that the client has never seen.
impl From<Diagnostic> for RpcError {
    fn from(Diagnostic { cause, fix, .. }: Diagnostic) -> Self {
        Tag::InvalidValue.because(format!("{cause}; fix: {fix}"))
    }
}
