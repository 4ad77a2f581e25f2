//! The words after a tool's name.

use bstr::{BString, ByteSlice};

use super::Tool;
use crate::diagnostic::Diagnostic;
use crate::ninja::lexer::Result;

pub struct Flag {
    letter: u8,
    long: Option<&'static str>,
    takes_value: bool,
    purpose: &'static str,
}

const HELP: Flag = Flag::new(b'h', "print this").long("help");

impl Flag {
    pub const fn new(letter: u8, purpose: &'static str) -> Self {
        Self { letter, long: None, takes_value: false, purpose }
    }

    pub const fn long(self, name: &'static str) -> Self {
        Self { long: Some(name), ..self }
    }

    pub const fn with_value(self) -> Self {
        Self { takes_value: true, ..self }
    }
}

#[derive(Default)]
pub struct Arguments {
    /// The letter of each option, and its value.
    options: Vec<(u8, Vec<u8>)>,
    pub words: Vec<BString>,
}

impl Arguments {
    pub fn has(&self, letter: u8) -> bool {
        self.value(letter).is_some()
    }

    pub fn value(&self, letter: u8) -> Option<&[u8]> {
        self.options.iter().rfind(|option| option.0 == letter).map(|option| &option.1[..])
    }
}

impl Tool {
    fn all_flags(&self) -> impl Iterator<Item = &Flag> {
        self.flags.iter().chain([&HELP])
    }

    pub fn usage(&self) -> String {
        let mut text = format!("usage: ninja -t {} [options] {}\n\n", self.name, self.operands);
        for flag in self.all_flags() {
            let long = flag.long.map(|name| format!(", --{name}")).unwrap_or_default();
            let value = if flag.takes_value { " TEXT" } else { "" };
            text +=
                &format!("  {:24}{}\n", format!("-{}{long}{value}", char::from(flag.letter)), flag.purpose);
        }
        text
    }

    pub fn read(&self, words: &[Vec<u8>]) -> Result<Arguments> {
        let mut arguments = Arguments::default();
        let mut words = words.iter().map(Vec::as_slice);
        while let Some(word) = words.next() {
            let unknown = || {
                Diagnostic::new(format!("`-t {}` has no option {}", self.name, word.as_bstr()))
                    .with_help(format!("`-t {} -h` lists its options", self.name))
            };
            let mut add = |flag: &Flag, attached: Option<&[u8]>| {
                let value = if flag.takes_value { attached.or_else(|| words.next()) } else { Some(&b""[..]) };
                let value = value.ok_or_else(|| Diagnostic::new(format!("{} needs a value", word.as_bstr())));
                value.map(|value| arguments.options.push((flag.letter, value.to_vec())))
            };
            match word {
                b"--" => arguments.words.extend(words.by_ref().map(BString::from)),
                [b'-', b'-', long @ ..] => {
                    let (name, value) =
                        long.split_once_str("=").map_or((long, None), |it| (it.0, Some(it.1)));
                    let flag = self.all_flags().find(|flag| flag.long.map(str::as_bytes) == Some(name));
                    add(flag.ok_or_else(unknown)?, value)?;
                }
                [b'-', letters @ ..] if !letters.is_empty() => {
                    for (position, &letter) in letters.iter().enumerate() {
                        let flag = self.all_flags().find(|flag| flag.letter == letter).ok_or_else(unknown)?;
                        add(flag, Some(&letters[position + 1..]).filter(|rest| !rest.is_empty()))?;
                        if flag.takes_value {
                            break;
                        }
                    }
                }
                _ => arguments.words.push(word.into()),
            }
        }
        Ok(arguments)
    }
}
