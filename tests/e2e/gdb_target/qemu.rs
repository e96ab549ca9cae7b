//! Debian's QEMU, halted at power-on, with no network and no devices beyond the board's own.

use std::os::fd::OwnedFd;
use std::process::Stdio;

use tokio::process::Command;

use crate::harness::{Process, Server};

pub const RESET: &str = "reset_command = 'system_reset'";

pub struct Machine {
    program: &'static str,
    options: &'static str,
    keys: &'static str,
    pub elf: &'static str,
}

pub const ARM: Machine =
    Machine { program: "arm", options: "-M integratorcp", keys: "", elf: "programs/bare-counter/arm.elf" };
pub const CORTEX_M: Machine =
    Machine { program: "arm", options: "-M mps2-an385", keys: "", elf: "programs/bare-counter/thumb.elf" };
pub const CORTEX_M7: Machine = Machine { options: "-M mps2-an500", ..CORTEX_M };
pub const MIPS: Machine = Machine {
    program: "mips",
    options: "-M mipssim",
    keys: "arch = 'mips'",
    elf: "programs/bare-counter/mips.elf",
};
pub const MIPSEL: Machine =
    Machine { program: "mipsel", keys: "arch = 'mipsel'", elf: "programs/bare-counter/mipsel.elf", ..MIPS };
pub const PS1: Machine = Machine { keys: "arch = 'ps1'", elf: "programs/ps1-counter/counter.elf", ..MIPSEL };
/// We know none of its instructions.
pub const AARCH64: Machine =
    Machine { program: "aarch64", options: "-M virt -cpu cortex-a53", keys: "", elf: "" };

impl Machine {
    pub fn is_mips(&self) -> bool {
        self.program.starts_with("mips")
    }
}

pub enum Wire {
    Tcp,
    Serial,
}

pub struct Qemu {
    pub process: Process,
    pub link: String,
    keys: &'static str,
}

impl Qemu {
    pub async fn start(machine: &Machine, wire: Wire) -> Self {
        // The MIPS board will not start without a program.
        Self::with_program(machine, wire, machine.is_mips().then_some(machine.elf)).await
    }

    /// The program is a path in the project.
    pub async fn with_program(machine: &Machine, wire: Wire, program: Option<&str>) -> Self {
        let mut command = Command::new(format!("qemu-system-{}", machine.program));
        command.args(machine.options.split(' ')).current_dir(env!("CARGO_MANIFEST_DIR")).stdin(Stdio::null());
        // It warns of every sound system that is not installed.
        command.env("QEMU_AUDIO_DRV", "none").stderr(Stdio::null());
        command.args("-m 16 -S -nodefaults -display none -nic none -gdb chardev:stub".split(' '));
        command.args(["-semihosting-config", "enable=on,target=gdb"].iter().filter(|_| !machine.is_mips()));
        command.args(program.into_iter().flat_map(|program| ["-kernel", program]));
        let (process, link) = match wire {
            Wire::Tcp => {
                // It inherits the socket, so nobody can take the port in between.
                let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
                let link = format!("tcp://{}", listener.local_addr().unwrap());
                command.stdin(OwnedFd::from(listener));
                command.args(["-chardev", "socket,id=stub,fd=0,server=on,wait=off,nodelay=on"]);
                (Process::start(&mut command), link)
            }
            Wire::Serial => {
                let mut process = Process::start(command.args(["-chardev", "pty,id=stub"]));
                let line = process.line_after("redirected to ").await;
                (process, format!("serial://{}", line.split(' ').next().unwrap()))
            }
        };
        Self { process, link, keys: machine.keys }
    }

    pub async fn serve(&self, keys: &str) -> Server {
        Server::with_target(&self.link, &format!("protocol = 'gdb'\n{}\n{keys}", self.keys)).await
    }
}
