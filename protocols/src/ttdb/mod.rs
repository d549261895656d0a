//! The train topology database of IEC 61375-2-3, as a bystander hears it.
//!
//! The [`Status`] comes every second, and says whether the train's directory is valid and which
//! one it is. The [`Directory`] comes once for each change, and lists the consists. A [`Listener`]
//! takes frames, puts the two together, and tells when the composition has changed.

mod listener;
mod reassembly;
mod wire;

pub use listener::{Listener, State};
pub use wire::{Consist, Directory, Error, Status, TopoCount, Uuid};

use crate::trdp::ComId;
use std::net::Ipv4Addr;

/// The status, which is process data.
pub const STATUS: ComId = ComId(100);
/// The operational train directory, as a notification.
pub const DIRECTORY: ComId = ComId(101);
/// The same, as the reply to a device that asked.
pub const DIRECTORY_REPLY: ComId = ComId(109);
/// Either of these groups gets the status and the notification.
pub const GROUPS: [Ipv4Addr; 2] = [Ipv4Addr::new(239, 255, 0, 0), Ipv4Addr::new(239, 194, 0, 0)];
