//! The admin socket's server.

use super::gateway::Gateway;
use crate::admin::{Request, Response};
use crate::report::Streams;
use anyhow::{Context, bail};
use serde::Serialize;
use std::fs;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::{Duration, sleep, timeout};
use tsngw_config::{Source, printable};
use tsngw_linux::clock;

/// How long a client may take to ask, and to read the answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// The largest file, with room for JSON's escapes.
const MAX_REQUEST: u64 = 2 * Source::MAX_BYTES as u64;

/// The bound socket. Its file is removed with it.
pub struct Listener {
    listener: UnixListener,
    path: PathBuf,
}

impl Listener {
    /// Takes over a socket that a dead gateway left behind, but nothing else.
    pub fn bind(path: &Path) -> anyhow::Result<Self> {
        let (shown, fix) = (path.display(), "fix: set another `socket` under [gateway]");
        if let Ok(existing) = fs::symlink_metadata(path) {
            if !existing.file_type().is_socket() {
                bail!("{shown} exists and is not a socket\n  {fix}");
            }
            match std::os::unix::net::UnixStream::connect(path) {
                Ok(_) => {
                    bail!("a gateway is already running at {shown}\n  {fix}, or stop that one")
                }
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionRefused => {
                    fs::remove_file(path)?
                }
                Err(_) => {}
            }
        }
        let listener = (path.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| UnixListener::bind(path))
            .map_err(|error| anyhow::anyhow!("cannot listen at {shown}: {error}\n  {fix}"))?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o660))?;
        Ok(Self { listener, path: path.into() })
    }

    /// Answers clients, each in a task of its own, for ever.
    pub async fn serve(&self, gateway: &Arc<Gateway>) {
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => drop(tokio::spawn(converse(stream, gateway.clone()))),
                // Most likely out of descriptors, until some client is done.
                Err(_) => sleep(Duration::from_millis(100)).await,
            }
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

async fn converse(mut stream: UnixStream, gateway: Arc<Gateway>) -> anyhow::Result<()> {
    let mut line = Vec::new();
    timeout(PATIENCE, BufReader::new((&mut stream).take(MAX_REQUEST)).read_until(b'\n', &mut line))
        .await??;
    let answer = match answer(&line, &gateway).await {
        Ok(answer) => answer,
        Err(refusal) => encode(&Response::<()>::Err(format!("{refusal:#}")))?,
    };
    Ok(timeout(PATIENCE, stream.write_all(answer.as_bytes())).await??)
}

async fn answer(line: &[u8], gateway: &Arc<Gateway>) -> anyhow::Result<String> {
    match serde_json::from_slice(line).context("this gateway does not know that request")? {
        Request::Status => encode(&Ok(gateway.status())),
        Request::Clock => encode(&Ok(&gateway.time.read().report)),
        Request::Streams => encode(&Ok(Streams::of(&gateway.control.running(), clock::now()))),
        Request::Schedule => encode(&Ok(gateway.schedule())),
        Request::Neighbors => encode(&Ok(gateway.lldp.neighbors(&gateway.config()))),
        Request::Learn { nanos } => encode(&Ok(super::learn::learn(gateway, nanos).await?)),
        Request::History => encode(&Ok(&*gateway.train.read().history)),
        Request::Rollback => encode(&Ok(gateway.train.roll_back().await?)),
        Request::SetConsists { consists, dry_run } => {
            encode(&Ok(gateway.train.set(&consists, dry_run).await?))
        }
        Request::Apply { name, text } => {
            if let Some(session) = gateway.netconf_lock.holder() {
                bail!(
                    "NETCONF session {session} has locked the configuration\n  fix: wait for it, or end it with <kill-session>"
                );
            }
            let applied = gateway.apply(Source::new(name, text), None).await;
            let log = |refusal: &anyhow::Error| {
                tracing::warn!(
                    "apply refused: {}",
                    printable(refusal.to_string().lines().next().unwrap_or_default())
                );
            };
            encode(&Ok(applied.inspect_err(log)?))
        }
    }
}

fn encode(response: &Response<impl Serialize>) -> anyhow::Result<String> {
    Ok(serde_json::to_string(response)? + "\n")
}
