//! Keeps an applied configuration over a restart.
//!
//! The state names, by its text, the file that the apply superseded. It counts only while the
//! gateway is started with that same text: whoever edits the file means it to run.

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

const VERSION: u32 = 1;
const APPLIED: &str = "applied.json";

/// The last apply.
#[derive(Serialize, Deserialize)]
pub struct Applied {
    /// The text of the file named by `--config`, as it was then.
    pub supersedes: String,
    pub generation: u64,
    /// The applied file's name and text.
    pub name: String,
    pub text: String,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

/// A gateway's state directory.
pub struct Store {
    dir: PathBuf,
}

impl Store {
    pub fn new(dir: &Path) -> Self {
        Self { dir: dir.into() }
    }

    pub fn path(&self) -> PathBuf {
        self.dir.join(APPLIED)
    }

    /// Makes the directory if it is missing, and reads the last apply if there was one.
    pub fn load(&self) -> anyhow::Result<Option<Applied>> {
        fs::create_dir_all(&self.dir).context("cannot make its directory")?;
        self.read(APPLIED)
    }

    /// Reads one of the directory's files, if it is there.
    pub fn read<T: DeserializeOwned>(&self, name: &str) -> anyhow::Result<Option<T>> {
        let bytes = match fs::read(self.dir.join(name)) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                return Ok(None);
            }
            read => read?,
        };
        let Versioned::<serde_json::Value> { version, content } = serde_json::from_slice(&bytes)?;
        if version != VERSION {
            bail!("this release does not know format version {version}");
        }
        Ok(Some(serde_json::from_value(content)?))
    }

    pub fn save(&self, applied: &Applied) -> io::Result<()> {
        self.write(APPLIED, applied)
    }

    /// Replaces a file in one step, so that a power cut leaves the old one or the new one.
    pub fn write(&self, name: &str, content: &impl Serialize) -> io::Result<()> {
        fs::create_dir_all(&self.dir)?;
        let draft = self.dir.join(format!("{name}.new"));
        let mut file = File::create(&draft)?;
        file.write_all(&serde_json::to_vec_pretty(&Versioned { version: VERSION, content })?)?;
        file.sync_all()?;
        fs::rename(draft, self.dir.join(name))?;
        File::open(&self.dir)?.sync_all()
    }

    /// Puts the state out of use, but keeps it for a person to read.
    pub fn set_aside(&self) -> io::Result<()> {
        match fs::rename(self.path(), self.dir.join("applied.json.old")) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            renamed => renamed,
        }
    }
}
