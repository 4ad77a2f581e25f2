//! The option syntax of the file commands: single letters, anywhere before `--`.

use bstr::BStr;

use super::Error;

pub struct Arguments<'a> {
    letters: Vec<u8>,
    /// The value of `-m`.
    pub mode: Option<&'a [u8]>,
    pub names: Vec<&'a [u8]>,
}

impl<'a> Arguments<'a> {
    pub fn parse(command: &str, known: &[u8], args: &'a [Vec<u8>]) -> Result<Self, Error> {
        let mut parsed = Arguments { letters: Vec::new(), mode: None, names: Vec::new() };
        let mut args = args.iter().map(Vec::as_slice);
        while let Some(arg) = args.next() {
            match arg {
                b"--" => parsed.names.extend(&mut args),
                [b'-', letters @ ..] if !letters.is_empty() => {
                    let (letters, mode) =
                        letters.split_at(memchr::memchr(b'm', letters).unwrap_or(letters.len()));
                    if !letters.iter().chain(mode.first()).all(|letter| known.contains(letter)) {
                        return Err(unknown_option(command, known, arg));
                    }
                    parsed.letters.extend(letters);
                    if let [_, attached @ ..] = mode {
                        let mode = if attached.is_empty() { args.next() } else { Some(attached) };
                        parsed.mode =
                            Some(mode.ok_or_else(|| Error(format!("`{command} -m` needs a mode")))?);
                    }
                }
                name => parsed.names.push(name),
            }
        }
        Ok(parsed)
    }

    pub fn has(&self, letter: u8) -> bool {
        self.letters.contains(&letter)
    }

    pub fn recursive(&self) -> bool {
        self.has(b'r') || self.has(b'R')
    }

    /// Whether to explain: as in OMake, `-f` overrides `-v`.
    pub fn verbose(&self) -> bool {
        self.has(b'v') && !self.has(b'f')
    }

    /// Whether to ask first: `-f` overrides `-i`.
    pub fn interactive(&self) -> bool {
        self.has(b'i') && !self.has(b'f')
    }
}

fn unknown_option(command: &str, known: &[u8], option: &[u8]) -> Error {
    let known: Vec<String> = known.iter().map(|letter| format!("-{}", char::from(*letter))).collect();
    Error(format!(
        "the built-in `{command}` has no option `{}`; it knows {}",
        BStr::new(option),
        known.join(" ")
    ))
}

#[cfg(test)]
mod tests {
    use super::Arguments;

    fn words(line: &str) -> Vec<Vec<u8>> {
        line.split(' ').map(Into::into).collect()
    }

    #[test]
    fn options_combine_and_end_at_two_dashes() {
        let args = words("a -pm 700 - -- -v");
        let parsed = Arguments::parse("mkdir", b"pmv", &args).unwrap();
        assert!(parsed.has(b'p') && !parsed.has(b'v'));
        assert_eq!(parsed.mode, Some(&b"700"[..]));
        assert_eq!(parsed.names, [&b"a"[..], b"-", b"-v"]);
    }

    #[test]
    fn bad_options_are_named() {
        let error = |line| Arguments::parse("mkdir", b"pm", &words(line)).err().unwrap().to_string();
        assert_eq!(error("-px a"), "the built-in `mkdir` has no option `-px`; it knows -p -m");
        assert_eq!(error("a -m"), "`mkdir -m` needs a mode");
    }
}
