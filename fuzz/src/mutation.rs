//! Changes whole words, strings and lines. Changes to single bytes, which libFuzzer makes, seldom get past the syntax.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Mutex;

use fastrand::Rng;

const EDGES: &str = r#"0 1 -1 2 -0.0 0.5 1e28 1e-28 1e308 1e999 4294967295 4294967296 4611686018427387903
    9223372036854775807 9223372036854775808 -9223372036854775808 18446744073709551615 18446744073709551616
    79228162514264337593543950335 null true [] {} "" "\u0000" "\n" "\ud800" "é📏" "$x" _ self Self crate"#;

const SAMPLE: usize = 256;

/// The two tokens before a value, which tell what may stand there.
type Context<'a> = [&'a [u8]; 2];

pub struct Mutator {
    /// The values of the seeds.
    known: HashMap<Context<'static>, Vec<&'static [u8]>>,
    all: Vec<&'static [u8]>,
    lines: Vec<&'static [u8]>,
    /// The seeds, then a sample of the valid inputs. Most of a corpus is invalid, since each kind of error is new code.
    sound: Mutex<Vec<Vec<u8>>>,
    seeds: usize,
}

impl Mutator {
    pub(crate) fn new(texts: Vec<String>) -> Self {
        let seeds = texts.join("\n").leak().as_bytes();
        let (mut known, mut all) = (HashMap::<_, Vec<_>>::new(), Vec::new());
        for (context, value) in values(seeds) {
            known.entry(context).or_default().push(&seeds[value.clone()]);
            all.push(&seeds[value]);
        }
        all.sort_unstable();
        all.dedup();
        let lines = seeds.split_inclusive(|byte| *byte == b'\n').collect();
        Self { known, all, lines, seeds: texts.len(), sound: Mutex::new(texts.into_iter().map(Vec::from).collect()) }
    }

    /// Takes note of a valid input.
    pub(crate) fn remember(&self, input: &[u8]) {
        let mut sound = self.sound.lock().unwrap();
        match sound.get_mut(self.seeds + fastrand::usize(..SAMPLE)) {
            Some(slot) => *slot = input.to_vec(),
            None => sound.push(input.to_vec()),
        }
    }

    pub fn mutate(&self, buffer: &mut [u8], size: usize, limit: usize, seed: u32) -> usize {
        let (sound, mut random) = (self.sound.lock().unwrap(), Rng::with_seed(seed.into()));
        let input = match random.u8(..8) {
            0 => &sound[random.usize(..self.seeds)],
            1..4 => &sound[random.usize(..sound.len())],
            _ => &buffer[..size],
        };
        match self.changed(input, &mut random).filter(|it| it.len() <= limit) {
            Some(changed) => {
                buffer[..changed.len()].copy_from_slice(&changed);
                changed.len()
            }
            None => libfuzzer_sys::fuzzer_mutate(buffer, size, limit),
        }
    }

    fn changed(&self, input: &[u8], random: &mut Rng) -> Option<Vec<u8>> {
        match random.u8(..10) {
            0..2 => None,
            2..4 => self.with_other_lines(input, random),
            _ => self.with_other_value(input, random),
        }
    }

    fn with_other_lines(&self, input: &[u8], random: &mut Rng) -> Option<Vec<u8>> {
        let mut lines: Vec<_> = input.split_inclusive(|byte| *byte == b'\n').collect();
        let (here, there) = (random.choice(0..lines.len())?, random.choice(0..lines.len())?);
        match random.u8(..4) {
            0 => drop(lines.remove(here)),
            1 => lines.swap(here, there),
            2 => lines.insert(here, lines[there]),
            _ => lines.insert(here, random.choice(&self.lines)?),
        }
        Some(lines.concat())
    }

    fn with_other_value(&self, input: &[u8], random: &mut Rng) -> Option<Vec<u8>> {
        let values = values(input);
        let (context, old) = random.choice(&values)?;
        let new = match random.u8(..8) {
            0..2 => random.choice(Vec::from_iter(EDGES.split_whitespace()))?.into(),
            2..4 => random.choice(self.known.get(context)?)?.to_vec(),
            4 => random.choice(&self.all)?.to_vec(),
            5 => {
                let (mut bytes, limit) = (input[old.clone()].to_vec(), old.len() + 16);
                bytes.resize(limit, 0);
                let size = libfuzzer_sys::fuzzer_mutate(&mut bytes, old.len(), limit);
                bytes[..size].to_vec()
            }
            _ => {
                let is_alike = |(other, value): &&(Context<'_>, Range<usize>)| {
                    (other == context || value.len() == old.len()) && input[value.clone()] != input[old.clone()]
                };
                input[random.choice(Vec::from_iter(values.iter().filter(is_alike)))?.1.clone()].to_vec()
            }
        };
        // A name that changes everywhere still refers to the same thing.
        let everywhere = random.u8(..4) == 0;
        let is_replaced =
            |value: &Range<usize>| value == old || everywhere && input[value.clone()] == input[old.clone()];
        let mut changed = input.to_vec();
        for (_, value) in values.iter().rev().filter(|(_, value)| is_replaced(value)) {
            changed.splice(value.clone(), new.iter().copied());
        }
        Some(changed)
    }
}

/// The words, numbers and strings.
fn values(text: &[u8]) -> Vec<(Context<'_>, Range<usize>)> {
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let (mut values, mut context, mut start) = (Vec::new(), Context::default(), 0);
    while let Some((first, rest)) = text[start..].split_first() {
        let length = match first {
            b'"' => rest.iter().position(|byte| matches!(byte, b'"' | b'\n')).map_or(1, |inner| inner + 2),
            _ if is_word(first) => 1 + rest.iter().take_while(|byte| is_word(byte)).count(),
            _ => 1,
        };
        let token = start..start + length;
        if *first == b'"' || is_word(first) {
            values.push((context, token.clone()));
        }
        if !first.is_ascii_whitespace() {
            context = [context[1], &text[token]];
        }
        start += length;
    }
    values
}
