use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::in_time;

pub const DCMP: u16 = 0x0001;
pub const ISDBGP: u16 = 0x0130;
pub const ESDBGP: u16 = 0x0230;
pub const NETMP: u16 = 0x0400;
pub const STTYP: u16 = 0x0413;
/// What the stock debuggers register.
pub const DSEDB: &[u16] = &[ESDBGP, 0x210, 0x21f, STTYP, 0x120, 0x250];
pub const DSIDB: &[u16] = &[ISDBGP, 0x110, 0x11f, STTYP, 0x121, 0x150];

pub fn packet(protocol: u16, from: u8, to: u8, body: &[u8]) -> Vec<u8> {
    [&(8 + body.len() as u16).to_le_bytes()[..], &[0, 0], &protocol.to_le_bytes(), &[from, to], body].concat()
}

pub fn protocol_of(packet: &[u8]) -> u16 {
    u16::from_le_bytes([packet[4], packet[5]])
}

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

pub fn word_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(bytes[offset..offset + 4].try_into().unwrap())
}

/// A DBGP request to the main CPU.
pub fn dbgp(protocol: u16, kind: u8, code: u8, count: u8, body: &[u8]) -> Vec<u8> {
    packet(
        protocol,
        b'H',
        if protocol == ESDBGP { b'E' } else { b'I' },
        &[&[0, 0, kind, code, 0, count, 0, 0], body].concat(),
    )
}

/// `None` at the end of the stream.
pub async fn read_packet(stream: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let length = stream.read_u16_le().await.ok()?;
    let mut packet = vec![0; length.into()];
    packet[..2].copy_from_slice(&length.to_le_bytes());
    stream.read_exact(&mut packet[2..]).await.ok().map(|_| packet)
}

/// A client of the DECI2 port, in plain bytes.
pub struct Deci2 {
    pub stream: TcpStream,
    /// What has come on terminals while it waited for something else.
    pub screen: String,
}

impl Deci2 {
    /// Without a handshake, like dsstat.
    pub async fn open(address: &str) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream, screen: String::new() }
    }

    /// Registers the protocols at dsedb's priority.
    pub async fn connect(address: &str, user: &str, protocols: &[u16]) -> Self {
        let mut client = Self::open(address).await;
        let list: Vec<u8> =
            protocols.iter().flat_map(|number| [[0xd0, 0], number.to_le_bytes()].concat()).collect();
        assert_eq!(client.netmp(0, &list).await[9], 0);
        client.netmp(4, format!("{user}@host,tool").as_bytes()).await;
        client
    }

    pub async fn send(&mut self, packet: &[u8]) {
        self.stream.write_all(packet).await.unwrap();
    }

    /// `None` if the server has closed the connection.
    pub async fn next(&mut self) -> Option<Vec<u8>> {
        let packet = in_time("a DECI2 packet", read_packet(&mut self.stream)).await?;
        if matches!(protocol_of(&packet), 0x110..=0x11f | 0x210..=0x21f | STTYP) {
            self.screen += &String::from_utf8_lossy(&packet[12..]);
        }
        Some(packet)
    }

    /// Skips to the next packet that `wanted` accepts.
    pub async fn until(&mut self, wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        in_time("the awaited DECI2 packet", async {
            loop {
                let packet = self.next().await.expect("the connection was closed");
                if wanted(&packet) {
                    return packet;
                }
            }
        })
        .await
    }

    pub async fn screen_shows(&mut self, text: &str) {
        in_time(text, async {
            while !self.screen.contains(text) {
                self.next().await.expect("the connection was closed");
            }
        })
        .await;
    }

    pub async fn netmp(&mut self, code: u8, body: &[u8]) -> Vec<u8> {
        self.send(&packet(NETMP, b'H', b'H', &[&[code, 0], body].concat())).await;
        self.until(|reply| protocol_of(reply) == NETMP && reply[8] == code + 1).await
    }

    /// The next DBGP message of a type, or DCMP error. Its result is at offset 12.
    pub async fn reply(&mut self, protocol: u16, kind: u8) -> Vec<u8> {
        self.until(|reply| {
            (protocol_of(reply) == protocol && reply[10] == kind)
                || (protocol_of(reply) == DCMP && reply[8] == 3)
        })
        .await
    }

    pub async fn ask(&mut self, protocol: u16, kind: u8, code: u8, count: u8, body: &[u8]) -> Vec<u8> {
        self.send(&dbgp(protocol, kind, code, count, body)).await;
        self.reply(protocol, kind + 1).await
    }

    /// `None` if it failed.
    pub async fn read(&mut self, protocol: u16, address: u32, length: u32) -> Option<Vec<u8>> {
        let reply = self.ask(protocol, 0x08, 0, 1, &words(&[0, address, length])).await;
        (protocol_of(&reply) == protocol && reply[12] == 0).then(|| reply[28..].to_vec())
    }

    /// The DBGP result.
    pub async fn write(&mut self, protocol: u16, address: u32, data: &[u8]) -> u8 {
        self.ask(protocol, 0x0a, 0, 1, &[&words(&[0, address, data.len() as u32]), data].concat()).await[12]
    }
}
