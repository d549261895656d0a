//! Finds seeds in the checkout, and in `../shared/data` if that is there.

use std::io::Write;
use std::path::{Path, PathBuf};
use tsngw_config::capture::Reader;

/// A longer file would slow every input that is made from it.
const MAX_LEN: usize = 8_000;

/// The files in `folder`, counted from the checkout's root, whose names start and end so.
pub fn paths(folder: &str, start: &str, end: &str) -> Vec<PathBuf> {
    let Ok(listing) = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).read_dir()
    else {
        assert!(std::env::var_os("CI").is_none(), "{folder} is needed in CI");
        // Not `eprintln!`, which the test harness would swallow.
        let _ = writeln!(std::io::stderr(), "SKIPPED: the seeds in {folder}, which is missing");
        return Vec::new();
    };
    let fits = |name: &str| name.starts_with(start) && name.ends_with(end);
    let entries = listing.flatten().filter(|entry| fits(&entry.file_name().to_string_lossy()));
    let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

/// What the short files hold that match these patterns, each with one `*` in its name.
pub fn files(patterns: &[&str]) -> Vec<Vec<u8>> {
    let matching = patterns.iter().flat_map(|pattern| {
        let (folder, name) = pattern.rsplit_once('/').expect("a folder");
        let (start, end) = name.split_once('*').expect("a star");
        paths(folder, start, end)
    });
    matching.flat_map(std::fs::read).filter(|bytes| bytes.len() <= MAX_LEN).collect()
}

/// The first frames of each capture whose name starts so.
pub fn captures(start: &str, frames: usize) -> Vec<Vec<Vec<u8>>> {
    let read = |path: &PathBuf| {
        let reader = Reader::open(path).expect("a capture");
        reader.flatten().take(frames).map(|frame| frame.bytes).collect()
    };
    paths("../shared/data/captures", start, ".pcap").iter().map(read).collect()
}
