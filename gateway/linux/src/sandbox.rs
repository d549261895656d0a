//! A private network of virtual links. It vanishes with the last process in it.

use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::Signal;
use nix::unistd::{getegid, geteuid};
use rtnetlink::{Handle, LinkBridge, LinkUnspec, LinkVeth};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, io};

/// Proof that this process has left the machine's network for an empty one of its own.
#[derive(Debug)]
pub struct Sandbox(());

impl Sandbox {
    /// Moves this process into a new network namespace. Without privilege that takes a new user
    /// namespace too, and so must happen before any thread is started.
    pub fn enter() -> io::Result<Self> {
        if unshare(CloneFlags::CLONE_NEWNET).is_err() {
            let (user, group) = (geteuid(), getegid());
            unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
            fs::write("/proc/self/setgroups", "deny")?;
            fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
            fs::write("/proc/self/gid_map", format!("0 {group} 1"))?;
        }
        Ok(Self(()))
    }

    /// The means to make and cut links here. It needs a tokio runtime.
    pub fn cabling(&self) -> io::Result<Cabling> {
        let (connection, handle, _) = rtnetlink::new_connection()?;
        tokio::spawn(connection);
        Ok(Cabling(handle))
    }
}

/// Makes and cuts the virtual links of a [`Sandbox`].
pub struct Cabling(Handle);

impl Cabling {
    /// Makes two interfaces joined by a cable, and brings them up.
    pub async fn connect(&self, ends: [&str; 2], mtu: u32) -> io::Result<()> {
        let pair = LinkVeth::new(ends[0], ends[1]).build();
        self.0.link().add(pair).execute().await.map_err(io::Error::other)?;
        for end in ends {
            let settings = LinkUnspec::new_with_name(end).mtu(mtu).up().build();
            self.0.link().set(settings).execute().await.map_err(io::Error::other)?;
        }
        Ok(())
    }

    /// Makes a kernel bridge of these interfaces.
    pub async fn bridge(&self, name: &str, ports: &[&str]) -> io::Result<()> {
        self.0
            .link()
            .add(LinkBridge::new(name).up().build())
            .execute()
            .await
            .map_err(io::Error::other)?;
        let bridge = crate::interface::named(name)?.index;
        for port in ports {
            let joined = LinkUnspec::new_with_name(port).controller(bridge).build();
            self.0.link().set(joined).execute().await.map_err(io::Error::other)?;
        }
        Ok(())
    }

    /// Removes an interface.
    pub async fn remove(&self, name: &str) -> io::Result<()> {
        self.0
            .link()
            .del(crate::interface::named(name)?.index)
            .execute()
            .await
            .map_err(io::Error::other)
    }

    /// Brings an interface up or down. Its cable's other end gains or loses carrier.
    pub async fn set_up(&self, interface: &str, up: bool) -> io::Result<()> {
        let link = LinkUnspec::new_with_name(interface);
        let settings = if up { link.up() } else { link.down() }.build();
        self.0.link().set(settings).execute().await.map_err(io::Error::other)
    }
}

/// Has the process that `command` starts be killed when the thread that starts it ends.
pub fn tie_to_this_thread(command: &mut Command) -> &mut Command {
    // SAFETY: between fork and exec the closure makes one system call, and takes no lock.
    unsafe { command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?)) }
}
