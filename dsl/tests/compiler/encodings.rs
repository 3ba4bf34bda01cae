//! A file means the same however an editor saved it, or says why it cannot be read.

use ensue_dsl::Disk;

use crate::{code, compile, compile_valid};

const MODEL: &str = "namespace shop
/// Größe, in two
/// lines 📏.
actor tally {
  identifiedBy name // and a comment
  name: string
  label: string = \"大きさ\"
  count: int
  command add => emit added
  event added { self.count += 1 }
}
";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn line_endings_and_encodings_give_the_same_code_and_fingerprint() {
    let (plain, windows) = (MODEL, MODEL.replace('\n', "\r\n"));
    let marked = format!("\u{feff}{windows}");
    let variants = [
        ("CRLF", windows.clone().into_bytes()),
        ("CR", plain.replace('\n', "\r").into_bytes()),
        ("a byte-order mark", marked.clone().into_bytes()),
        ("no final newline", plain.trim_end().into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16(plain, u16::to_le_bytes)),
    ];
    let expected = code(&compile_valid(plain));
    assert!(expected.contains("table . fingerprint") && expected.contains("model.actor:10:28"), "{expected}");
    for (name, bytes) in variants {
        assert!(code(&compile_valid(bytes)) == expected, "{name} gives other code");
    }
}

#[test]
fn what_cannot_be_decoded_is_refused_with_its_cause() {
    let cases: [(&[u8], &str); 3] = [
        (b"namespace shop\n// caf\xE9\n", "byte 0xE9 on line 2 is not UTF-8; save the file as UTF-8"),
        (b"\xFF\xFEn\0\x00\xD8", "it is damaged UTF-16; save it as UTF-8"),
        (b"\xFF\xFE\0\0n\0\0\0", "it is UTF-32; save it as UTF-8"),
    ];
    for (bytes, cause) in cases {
        assert_eq!(compile(bytes).diagnostics[0].message, format!("cannot read `model.actor`: {cause}"));
    }
}

#[test]
fn a_folder_or_a_missing_file_is_refused_with_its_cause() {
    let message = |path: &str| ensue_dsl::compile(&[path], &Disk).diagnostics[0].message.clone();
    assert_eq!(message("tests"), "cannot read `tests`: it is not a file");
    assert_eq!(message("absent.actor"), "cannot read `absent.actor`: there is no such file");
}

#[test]
fn a_message_stays_on_one_line_whatever_it_quotes() {
    let compiled = compile("namespace a import \"b\\nc\u{1b}\0\"");
    assert_eq!(compiled.diagnostics[0].message, r"cannot read `b\nc\u{1b}\u{0}`: there is no such file");
}

#[test]
fn a_column_counts_characters() {
    let compiled = compile("// 📏\r\nnamespace a record B { c: string = \"größe 大 📏\", d: itn }");
    let span = compiled.diagnostics[0].location.span().unwrap();
    assert_eq!(compiled.sources.describe(span), "model.actor:2:52");
}
