//! The relay's end that faces the server: a TCP port, or a serial device that can be unplugged.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::PathBuf;

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::unix::pipe::{Receiver, Sender};
use tokio::net::{TcpListener, TcpStream};

pub enum Socket {
    Tcp(TcpListener),
    /// The folder of the device's stable name.
    Serial(TempDir),
}

pub enum Cable {
    Tcp(TcpStream),
    /// The device is held open too, or the terminal would hang up whenever the server closes it.
    Serial {
        input: Receiver,
        output: Sender,
        name: PathBuf,
        _device: File,
    },
}

impl Socket {
    /// With the value of `link` that reaches it.
    pub async fn new(baud: Option<u32>) -> (Self, String) {
        if let Some(baud) = baud {
            let folder = TempDir::new().unwrap();
            let link = format!("serial://{}/tty?baud={baud}", folder.path().display());
            return (Self::Serial(folder), link);
        }
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let link = format!("tcp://{}", listener.local_addr().unwrap());
        (Self::Tcp(listener), link)
    }

    /// The server's next connection, or a device that has been plugged in. Cancel-safe.
    pub async fn next(&self, is_plugged: bool) -> Cable {
        match self {
            Self::Tcp(listener) => {
                let stream = listener.accept().await.unwrap().0;
                stream.set_nodelay(true).unwrap();
                Cable::Tcp(stream)
            }
            Self::Serial(_) if is_plugged => std::future::pending().await,
            Self::Serial(folder) => plug_in(folder.path().join("tty")).unwrap(),
        }
    }
}

fn plug_in(name: PathBuf) -> io::Result<Cable> {
    // A copy in another test's child process would keep the terminal from hanging up.
    let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC)?;
    grantpt(&master).and_then(|()| unlockpt(&master))?;
    let path = ptsname_r(&master)?;
    let device = File::options().read(true).write(true).custom_flags(OFlag::O_NOCTTY.bits()).open(&path)?;
    let mut mode = tcgetattr(&device)?;
    cfmakeraw(&mut mode);
    tcsetattr(&device, SetArg::TCSANOW, &mode)?;
    symlink(path, &name)?;
    let master = OwnedFd::from(master);
    let input = Receiver::from_owned_fd_unchecked(master.try_clone()?)?;
    Ok(Cable::Serial { input, output: Sender::from_owned_fd_unchecked(master)?, name, _device: device })
}

impl Cable {
    /// Cancel-safe.
    pub async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.read(buffer).await,
            Self::Serial { input, .. } => input.read(buffer).await,
        }
    }

    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Tcp(stream) => stream.write_all(bytes).await,
            Self::Serial { output, .. } => output.write_all(bytes).await,
        }
    }
}

impl Drop for Cable {
    /// The name goes first, since the terminal's number may be someone else's next.
    fn drop(&mut self) {
        if let Self::Serial { name, .. } = self {
            let _ = std::fs::remove_file(name);
        }
    }
}
