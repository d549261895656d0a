//! Streams from what an integrator already has: TRDP device files, captures and spreadsheets.
//!
//! Each reader gives [`Draft`]s, whose fields may be unknown. Drafts of the same telegrams are then
//! merged, so that one file fills the gaps of another.

mod dataset;
mod device;
mod draft;
mod hosts;
mod sheet;
mod traffic;
mod write;

pub use dataset::Dataset;
pub use draft::{Draft, Field, Gap};
pub use traffic::{Census, Sighting};
pub use write::{Car, Form, lists_only_streams};

use crate::{Diagnostic, Source, capture};
use hosts::Hosts;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use tsngw_protocols::trdp::{MD_PORT, PD_PORT};

/// The most streams that one import makes, before those that are the same are merged.
const MAX_DRAFTS: usize = 65_536;

/// What a set of files says.
#[derive(Default)]
pub struct Import {
    /// The process data, each stream once.
    pub streams: Vec<Draft>,
    /// The datasets that device files define.
    pub datasets: Vec<Dataset>,
    /// The UDP ports that process data goes to.
    pub pd_ports: BTreeSet<u16>,
    /// The ports that device files give for message data.
    pub md_ports: BTreeSet<u16>,
    /// What was assumed or passed over.
    pub notes: Vec<Diagnostic>,
}

impl Import {
    /// Reads files, and tells the kind of each by its content. `hosts` names a file in the format
    /// of `/etc/hosts`, and `encoding` the code page of text files that state none.
    pub fn read(
        paths: &[PathBuf],
        hosts: Option<&Path>,
        encoding: Option<&str>,
    ) -> Result<Self, Diagnostic> {
        let (mut import, mut known) = (Self::default(), Hosts::default());
        if let Some(path) = hosts {
            known.read(&import.text(path, encoding)?)?;
        }
        let (captures, texts): (Vec<_>, Vec<_>) = paths.iter().partition(|p| capture::is_one(p));
        let texts = texts.into_iter().map(|path| import.text(path, encoding));
        let texts = texts.collect::<Result<Vec<_>, _>>()?;
        let (devices, sheets): (Vec<_>, Vec<_>) =
            texts.iter().partition(|source| source.text.trim_start().starts_with('<'));

        let devices = devices.into_iter().map(device::File::parse);
        let devices = devices.collect::<Result<Vec<_>, _>>()?;
        devices.iter().for_each(|device| device.name_hosts(&mut known));
        devices.iter().try_for_each(|device| device.read(&known, &mut import))?;
        sheets.iter().try_for_each(|sheet| sheet::read(sheet, &known, &mut import))?;
        // What is declared comes first, and so wins over what is measured.
        captures.iter().try_for_each(|path| traffic::read(path, &mut import))?;
        import.streams = draft::merge(std::mem::take(&mut import.streams), &mut import.notes);
        Ok(import)
    }

    fn text(&mut self, path: &Path, encoding: Option<&str>) -> Result<Source, Diagnostic> {
        let (source, guessed) = Source::read_guessing(path, encoding)?;
        self.notes.extend(guessed);
        Ok(source)
    }

    fn add(&mut self, draft: Draft) -> Result<(), Diagnostic> {
        if self.streams.len() == MAX_DRAFTS {
            let cause = format!("these files make more than {MAX_DRAFTS} streams");
            return Err(Diagnostic { cause, fix: "import fewer at a time".into(), ..draft.origin });
        }
        self.streams.push(draft);
        Ok(())
    }

    /// The `[trdp]` keys that a gateway needs for these streams, where the defaults will not do.
    pub fn unusual_ports(&self) -> Vec<(&'static str, Vec<u16>)> {
        let md_ports = &self.md_ports - &self.pd_ports;
        [("pd_ports", &self.pd_ports, PD_PORT), ("md_ports", &md_ports, MD_PORT)]
            .into_iter()
            .filter(|(_, ports, usual)| ports.iter().any(|port| port != usual))
            .map(|(key, ports, usual)| (key, Vec::from_iter(ports | &[usual].into())))
            .collect()
    }
}
