//! Sockets, and the names of hosts, protocols and services.

use std::io;
use std::net::{IpAddr, ToSocketAddrs};

use socket2::{Domain, Protocol, SockAddr, Type};

use crate::fs::PathId;

/// The numbers of the protocols that a socket can name on a system without the table.
const COMMON_PROTOCOLS: &str = "ip 0 IP\nicmp 1 ICMP\ntcp 6 TCP\nudp 17 UDP\n";
const TABLE_DIRECTORY: &str = if cfg!(windows) { r"C:\Windows\System32\drivers\etc" } else { "/etc" };
/// These two have the same numbers on every system that omk runs on.
const SOCK_RAW: i32 = 3;
const SOCK_SEQPACKET: i32 = 5;

pub struct Socket {
    pub handle: socket2::Socket,
    domain: Domain,
}

pub enum Address {
    Internet { host: String, port: u16 },
    File(PathId),
}

fn unknown(what: &str, name: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("`{name}` is not a known {what}"))
}

impl Socket {
    /// Takes the names that the `socket` function documents.
    pub fn new(domain: &str, kind: &str, protocol: &str) -> io::Result<Socket> {
        let domain = match domain.to_lowercase().trim_start_matches("pf_") {
            "unix" => Domain::UNIX,
            "inet" => Domain::IPV4,
            "inet6" => Domain::IPV6,
            _ => return Err(unknown("domain", domain)),
        };
        let kind = match kind.to_lowercase().trim_start_matches("sock_") {
            "stream" => Type::STREAM,
            "dgram" => Type::DGRAM,
            "raw" => Type::from(SOCK_RAW),
            "seqpacket" => Type::from(SOCK_SEQPACKET),
            _ => return Err(unknown("type of socket", kind)),
        };
        let number = protocol.parse().or_else(|_| find_protocol(protocol).map(|listing| listing.number))?;
        Ok(Socket { handle: socket2::Socket::new(domain, kind, Some(Protocol::from(number)))?, domain })
    }

    pub fn bind(&self, address: &Address) -> io::Result<()> {
        self.handle.bind(&self.resolve(address)?)
    }

    pub fn connect(&self, address: &Address) -> io::Result<()> {
        self.handle.connect(&self.resolve(address)?)
    }

    pub fn accept(&self) -> io::Result<Socket> {
        self.handle.accept().map(|(handle, _)| Socket { handle, domain: self.domain })
    }

    fn resolve(&self, address: &Address) -> io::Result<SockAddr> {
        match address {
            Address::File(path) => SockAddr::unix(path.to_path_buf()),
            Address::Internet { host, port } => (host.as_str(), *port)
                .to_socket_addrs()?
                .find(|address| Domain::for_address(*address) == self.domain)
                .map(SockAddr::from)
                .ok_or_else(|| io::Error::other("the host has no address in the socket's domain")),
        }
    }
}

/// The addresses of a host, given its name or one of them.
pub fn host_addresses(host: &str) -> io::Result<Vec<IpAddr>> {
    Ok((host, 0).to_socket_addrs()?.map(|address| address.ip()).collect())
}

/// A line of the system's table of protocols or of services.
#[derive(Debug, PartialEq)]
pub struct Listing {
    pub name: String,
    pub number: i32,
    /// The protocol of a service.
    pub protocol: String,
    pub aliases: Vec<String>,
}

/// Takes a name, an alias or a number.
pub fn find_protocol(key: &str) -> io::Result<Listing> {
    let listing = find_listing(&read_table("protocols"), key).or_else(|| find_listing(COMMON_PROTOCOLS, key));
    listing.ok_or_else(|| unknown("protocol", key))
}

/// Takes a name, an alias or a port.
pub fn find_service(key: &str) -> io::Result<Listing> {
    find_listing(&read_table("services"), key).ok_or_else(|| unknown("service", key))
}

fn read_table(name: &str) -> String {
    let bytes = std::fs::read(std::path::Path::new(TABLE_DIRECTORY).join(name)).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}

fn find_listing(table: &str, key: &str) -> Option<Listing> {
    table.lines().filter_map(parse_listing).find(|listing| {
        listing.name == key
            || listing.aliases.iter().any(|alias| alias == key)
            || key.parse() == Ok(listing.number)
    })
}

fn parse_listing(line: &str) -> Option<Listing> {
    let mut words = line.split('#').next()?.split_whitespace();
    let (name, code) = (words.next()?, words.next()?);
    let (number, protocol) = code.split_once('/').unwrap_or((code, ""));
    let aliases = words.map(str::to_owned).collect();
    Some(Listing { name: name.into(), number: number.parse().ok()?, protocol: protocol.into(), aliases })
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::{Address, Listing, Socket, find_listing};

    #[test]
    fn listings_are_found_by_name_alias_and_number() {
        let table = "# services\nssh 22/tcp\n\nhttp\t80/tcp  www # the web\n";
        let http = || Listing {
            name: "http".into(),
            number: 80,
            protocol: "tcp".into(),
            aliases: vec!["www".into()],
        };
        for key in ["http", "www", "80"] {
            assert_eq!(find_listing(table, key), Some(http()));
        }
        assert_eq!(find_listing(table, "web"), None);
    }

    #[test]
    fn bytes_cross_a_loopback_connection() {
        let address = |port| Address::Internet { host: "127.0.0.1".into(), port };
        let server = Socket::new("PF_INET", "SOCK_STREAM", "tcp").unwrap();
        server.bind(&address(0)).unwrap();
        server.handle.listen(1).unwrap();
        let client = Socket::new("inet", "stream", "0").unwrap();
        client.connect(&address(server.handle.local_addr().unwrap().as_socket().unwrap().port())).unwrap();
        (&client.handle).write_all(b"hello").unwrap();
        drop(client);
        let mut received = String::new();
        server.accept().unwrap().handle.read_to_string(&mut received).unwrap();
        assert_eq!(received, "hello");
    }
}
