//! Sockets, and looking up hosts, protocols and services.

use std::io;

use super::channels::channel;
use super::{failure, int_in_range, map_elements};
use crate::eval::channel::Channel;
use crate::eval::{Arity, Builtin, Class, Cx, Object, Result, Value};
use crate::os::net::{self, Address, Listing, Socket};

const ONE: Arity = Arity::exactly(1);

pub static BUILTINS: &[Builtin] = &[
    Builtin::unrepeatable(
        "socket",
        Arity::exactly(3),
        "$(socket domain, type, protocol)\nA new socket. The domain is `unix`, `inet` or `inet6` (or `PF_UNIX`...), \
         the type `stream`, `dgram`, `raw` or `seqpacket` (or `SOCK_STREAM`...), the protocol a name or number.",
        |cx, args| {
            let socket = Socket::new(&text(cx, &args[0])?, &text(cx, &args[1])?, &text(cx, &args[2])?);
            socket.map(as_value).map_err(|cause| failure("create", "a socket", &cause))
        },
    ),
    Builtin::unrepeatable(
        "bind",
        Arity::between(2, 3),
        "bind(socket, host, port)\nGives a socket its address. For a `unix` socket that is one argument, a file.",
        |cx, args| with_address(cx, args, "bind to", Socket::bind),
    ),
    Builtin::unrepeatable(
        "connect",
        Arity::between(2, 3),
        "connect(socket, host, port)\nConnects a socket to an address, given as for `bind`.",
        |cx, args| with_address(cx, args, "connect to", Socket::connect),
    ),
    Builtin::unrepeatable(
        "listen",
        Arity::exactly(2),
        "listen(socket, count)\nLets up to `count` connections wait for `accept`.",
        |cx, args| {
            let (channel, count) = (channel(cx, &args[0])?, int_in_range(cx, &args[1], "a count")?);
            channel.socket()?.handle.listen(count).map_err(|cause| channel.failure("listen on", &cause))?;
            Ok(Value::Empty)
        },
    ),
    Builtin::unrepeatable(
        "accept",
        ONE,
        "$(accept socket)\nWaits for a connection, and returns it.",
        |cx, args| {
            let channel = channel(cx, &args[0])?;
            channel.socket()?.accept().map(as_value).map_err(|cause| channel.failure("accept on", &cause))
        },
    ),
    Builtin::unrepeatable(
        "gethostbyname",
        ONE,
        "$(gethostbyname hosts)\nA `Host` for each name.",
        |cx, args| look_up_each(cx, &args[0], host),
    ),
    Builtin::unrepeatable(
        "getprotobyname",
        ONE,
        "$(getprotobyname protocols)\nA `Protocol` for each name or number.",
        |cx, args| look_up_each(cx, &args[0], protocol),
    ),
    Builtin::unrepeatable(
        "getservbyname",
        ONE,
        "$(getservbyname services)\nA `Service` for each name or port.",
        |cx, args| look_up_each(cx, &args[0], service),
    ),
];

pub static CLASSES: &[Class] = &[
    Class::new("InetAddr", &[], "An Internet address, with the fields `addr` and `port`.", &[]),
    Class::new("Host", &[], "Has `name`, `aliases`, `addrtype` and `addrs`, an array of `InetAddr`.", &[]),
    Class::new("Protocol", &[], "Has `name`, `aliases` and the number `proto`.", &[]),
    Class::new("Service", &[], "Has `name`, `aliases`, `port` and the `Protocol`, `proto`.", &[]),
];

fn text(cx: &mut Cx<'_>, value: &Value) -> Result<String> {
    cx.string(value).map(|bytes| bytes.to_string())
}

fn as_value(socket: Socket) -> Value {
    Value::native(Channel::from_socket(socket))
}

fn with_address(
    cx: &mut Cx<'_>,
    args: &[Value],
    action: &str,
    operation: fn(&Socket, &Address) -> io::Result<()>,
) -> Result<Value> {
    let (socket, name) = (channel(cx, &args[0])?.socket()?, text(cx, &args[1])?);
    let address = match args.get(2) {
        Some(port) => Address::Internet { host: name.clone(), port: int_in_range(cx, port, "a port")? },
        None => Address::File(cx.path(&args[1])?),
    };
    let outcome = operation(&socket, &address);
    if let Address::File(path) = address {
        cx.observer().wrote(path);
    }
    outcome.map(|()| Value::Empty).map_err(|cause| failure(action, name, &cause))
}

fn look_up_each(
    cx: &mut Cx<'_>,
    keys: &Value,
    look_up: fn(&mut Cx<'_>, &str) -> Result<Object>,
) -> Result<Value> {
    map_elements(cx, keys, |cx, key| {
        let key = text(cx, key)?;
        look_up(cx, &key).map(Value::Object)
    })
}

fn host(cx: &mut Cx<'_>, name: &str) -> Result<Object> {
    let addresses = net::host_addresses(name).map_err(|cause| failure("look up", name, &cause))?;
    let domain = if addresses.first().is_some_and(|first| first.is_ipv6()) { "PF_INET6" } else { "PF_INET" };
    let class = cx.class("InetAddr")?.with("port", Value::Int(0));
    let addresses =
        addresses.iter().map(|address| class.clone().with("addr", Value::data(address.to_string())));
    let host = cx.class("Host")?.with("name", Value::data(name)).with("aliases", Value::array([]));
    Ok(host.with("addrtype", Value::data(domain)).with("addrs", Value::array(addresses.map(Value::Object))))
}

fn named(class: Object, listing: &Listing) -> Object {
    class
        .with("name", Value::data(&listing.name))
        .with("aliases", Value::array(listing.aliases.iter().map(Value::data)))
}

fn protocol(cx: &mut Cx<'_>, key: &str) -> Result<Object> {
    let listing = net::find_protocol(key).map_err(|cause| failure("look up", key, &cause))?;
    Ok(named(cx.class("Protocol")?, &listing).with("proto", Value::Int(listing.number.into())))
}

fn service(cx: &mut Cx<'_>, key: &str) -> Result<Object> {
    let listing = net::find_service(key).map_err(|cause| failure("look up", key, &cause))?;
    let protocol = Value::Object(protocol(cx, &listing.protocol)?);
    Ok(named(cx.class("Service")?, &listing)
        .with("port", Value::Int(listing.number.into()))
        .with("proto", protocol))
}
