//! A compact encoding of trees that is quick to read back.
//!
//! It is a list of the names, each once, and then the nodes in prefix order. Numbers are LEB128, an enum
//! starts with a tag byte, and a list with its length. Spans can be left out, for a digest.

use rustc_hash::FxHashMap;

use super::tree::{
    Block, Call, Callee, Clause, Definition, Export, Exported, Expr, Function, FunctionKind, Handler,
    Namespace, ObjectBody, Open, Path, Place, Rule, Statement, StatementKind, Static, StaticKind, Tree, Try,
    Variable, Warning,
};
use super::{Bytes, Source, Span};
use crate::fs::Symbol;
use crate::leb128;

pub trait Codec: Sized {
    fn encode(&self, writer: &mut Writer);
    fn decode(reader: &mut Reader<'_>) -> Option<Self>;
}

#[derive(Default)]
pub struct Writer {
    names: Vec<Symbol>,
    indexes: FxHashMap<Symbol, u64>,
    nodes: Vec<u8>,
    omits_spans: bool,
}

fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    leb128::write(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

impl Writer {
    /// For comparing trees; what it writes cannot be read back.
    pub fn without_spans() -> Writer {
        Writer { omits_spans: true, ..Writer::default() }
    }

    pub fn put<T: Codec>(&mut self, item: &T) -> &mut Writer {
        item.encode(self);
        self
    }

    pub fn finish(&self) -> Vec<u8> {
        let mut out = Vec::new();
        leb128::write(self.names.len() as u64, &mut out);
        self.names.iter().for_each(|name| write_bytes(name.bytes(), &mut out));
        out.extend_from_slice(&self.nodes);
        out
    }
}

pub struct Reader<'a> {
    rest: &'a [u8],
    names: Vec<Symbol>,
    source: Source,
}

impl<'a> Reader<'a> {
    /// Spans will point into `source`.
    pub fn new(encoded: &'a [u8], source: Source) -> Option<Reader<'a>> {
        let mut reader = Reader { rest: encoded, names: Vec::new(), source };
        reader.names =
            (0..reader.length()?).map(|_| reader.bytes().map(Symbol::new)).collect::<Option<_>>()?;
        Some(reader)
    }

    pub fn get<T: Codec>(&mut self) -> Option<T> {
        T::decode(self)
    }

    /// The length of a list, each item of which takes at least a byte.
    fn length(&mut self) -> Option<usize> {
        usize::try_from(self.get::<u64>()?).ok().filter(|&length| length <= self.rest.len())
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.length()?;
        self.rest.split_off(..length)
    }
}

/// Implements `Codec` with the two functions given.
macro_rules! by_hand {
    ($type:ty $(where $($parameter:ident),*)?, |$item:ident, $writer:ident| $encode:expr, |$reader:ident| $decode:expr) => {
        impl$(<$($parameter: Codec),*>)? Codec for $type {
            fn encode(&self, $writer: &mut Writer) {
                let $item = self;
                $encode;
            }

            #[inline]
            fn decode($reader: &mut Reader<'_>) -> Option<Self> {
                $decode
            }
        }
    };
}

macro_rules! record {
    ($type:ident: $($field:ident),*) => {
        by_hand!($type, |item, writer| writer$(.put(&item.$field))*, |reader| Some($type { $($field: reader.get()?),* }));
    };
}

macro_rules! variants {
    ($type:ident: $($tag:literal $variant:ident $(($($field:ident),*))?),*) => {
        by_hand!(
            $type,
            |item, writer| match item { $($type::$variant $(($($field),*))? => writer.put::<u8>(&$tag)$($(.put($field))*)?),* },
            |reader| match reader.get::<u8>()? {
                $($tag => {
                    $($(let $field = reader.get()?;)*)?
                    Some($type::$variant $(($($field),*))?)
                })*
                _ => None,
            }
        );
    };
}

by_hand!(u8, |byte, writer| writer.nodes.push(*byte), |reader| reader.rest.split_off_first().copied());
by_hand!(u64, |number, writer| leb128::write(*number, &mut writer.nodes), |reader| leb128::read(
    &mut reader.rest
));
by_hand!(u32, |number, writer| writer.put(&u64::from(*number)), |reader| reader
    .get::<u64>()?
    .try_into()
    .ok());
by_hand!(i64, |number, writer| writer.put(&number.cast_unsigned()), |reader| reader
    .get()
    .map(u64::cast_signed));
by_hand!(f64, |number, writer| writer.put(&number.to_bits()), |reader| reader.get().map(f64::from_bits));
by_hand!(bool, |truth, writer| writer.put(&u8::from(*truth)), |reader| Some(reader.get::<u8>()? != 0));
by_hand!(Bytes, |bytes, writer| write_bytes(bytes, &mut writer.nodes), |reader| reader
    .bytes()
    .map(Bytes::new));
by_hand!(
    Symbol,
    |name, writer| {
        let index = *writer.indexes.entry(*name).or_insert_with(|| {
            writer.names.push(*name);
            writer.names.len() as u64 - 1
        });
        writer.put(&index)
    },
    |reader| {
        let index = reader.get::<u32>()?;
        reader.names.get(index as usize).copied()
    }
);
by_hand!(
    Span,
    |span, writer| if !writer.omits_spans {
        writer.put(&span.start).put(&(span.end - span.start));
    },
    |reader| {
        let start: u32 = reader.get()?;
        Some(Span { source: reader.source, start, end: start.checked_add(reader.get()?)? })
    }
);
by_hand!(Box<T> where T, |item, writer| T::encode(item, writer), |reader| reader.get().map(Box::new));
by_hand!((A, B) where A, B, |pair, writer| writer.put(&pair.0).put(&pair.1), |reader| Some((reader.get()?, reader.get()?)));
by_hand!(
    Option<T> where T,
    |item, writer| item.iter().fold(writer.put(&item.is_some()), Writer::put),
    |reader| if reader.get()? { reader.get().map(Some) } else { Some(None) }
);
by_hand!(Box<[T]> where T, |items, writer| items.iter().fold(writer.put(&(items.len() as u64)), Writer::put), |reader| {
    let length = reader.length()?;
    let mut items = Vec::with_capacity(length);
    for _ in 0..length {
        items.push(reader.get()?);
    }
    Some(items.into())
});
by_hand!(
    Block,
    |block, writer| writer.put(&block.span).put(&block.statements).put(&block.export),
    |reader| Some(Block::new(reader.get()?, reader.get()?, reader.get()?))
);

record!(Tree: block, opens, warnings);
record!(Warning: span, message, help, unless_read);
record!(Variable: name, namespace);
record!(Path: root, fields);
record!(Statement: span, kind);
record!(Definition: place, is_append, value);
record!(Open: span, name);
record!(Clause: test, block);
record!(Try: block, handlers, finally);
record!(Handler: class, variable, clauses);
record!(Rule: is_double_colon, targets, patterns, sources, options, body);
record!(Static: kind, index, names, dependencies, options, block);
record!(Call: span, callee, arguments);
record!(Function: span, kind, parameters, namespace, keywords, block);
record!(ObjectBody: base, classes, block);

variants!(Export: 0 Nothing, 1 Everything, 2 Only(items));
variants!(Exported: 0 Variable(variable), 1 Rules, 2 Phonies);
variants!(Namespace: 0 Private, 1 This, 2 Public, 3 Global, 4 Member);
variants!(Place: 0 Path(path), 1 Key(key), 2 This);
variants!(StaticKind: 0 Section, 1 Rule, 2 Memo);
variants!(Callee: 0 Path(path), 1 Super(class, name));
variants!(FunctionKind: 0 Plain, 1 Curried, 2 Inline);
variants!(StatementKind:
    0 Define(definition), 1 Call(call), 2 Command(line), 3 Value(value), 4 Return(function, value), 5 If(branches),
    6 Section(argument, block), 7 Switch(subject, clauses), 8 Match(subject, clauses), 9 While(test, clauses),
    10 Try(attempt), 11 Include(name), 12 Open(files), 13 Rule(rule), 14 Static(section)
);
variants!(Expr:
    0 Empty, 1 Text(text), 2 Data(text), 3 Int(number), 4 Float(number), 5 Stem, 6 This, 7 Variable(variable, span),
    8 Key(key, span), 9 Call(call), 10 Concat(parts), 11 Quote(mark, parts), 12 Array(elements), 13 Words(text),
    14 Lazy(delayed, eager), 15 Function(function), 16 Object(body), 17 Block(block), 18 Body(block),
    19 Clauses(clauses), 20 Keyword(name, value)
);
