//! A node's key on disk.

use std::fs;

use ensue_sync::{ErrorKind, NodeKey};

use crate::support::assert_fails;

#[test]
fn a_key_is_made_once_however_many_race_for_it() {
    let folder = tempfile::tempdir().unwrap();
    let load = || NodeKey::load_or_create(folder.path().join("key")).unwrap().id();
    let ids = std::thread::scope(|scope| [(); 8].map(|()| scope.spawn(load)).map(|it| it.join().unwrap()));
    assert_eq!((ids, folder.path().read_dir().unwrap().count()), ([load(); 8], 1));
    assert!(ids[0].to_string().starts_with("ed25519:") && ids[0].to_string().len() == 8 + 43);
}

#[cfg(unix)]
#[test]
fn only_its_owner_can_read_it() {
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key");
    NodeKey::load_or_create(&path).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    for mode in [0o640, 0o604, 0o620] {
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        assert_fails(NodeKey::load_or_create(&path), ErrorKind::File, "chmod 600");
    }
}

#[cfg(unix)]
#[test]
fn a_secret_that_is_mounted_for_a_group_is_read() {
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key");
    let id = NodeKey::load_or_create(&path).unwrap().id();
    let load_with = |mode| {
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        NodeKey::load_or_create(&path).map(|key| key.id())
    };
    assert_eq!([load_with(0o440).unwrap(), load_with(0o400).unwrap()], [id; 2]);
    for mode in [0o444, 0o644, 0o460] {
        assert_fails(load_with(mode), ErrorKind::File, "mount it with mode 0440");
    }
}

#[test]
fn an_editor_does_not_spoil_it_and_a_spoilt_one_is_neither_replaced_nor_shown() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key");
    let (id, line) = (NodeKey::load_or_create(&path).unwrap().id(), fs::read_to_string(&path).unwrap());
    let line = line.trim();
    let utf16 = format!("\u{feff}{line}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [line.into(), format!("\u{feff}\n {line} \r\n").into_bytes(), utf16] {
        fs::write(&path, saved).unwrap();
        assert_eq!(NodeKey::load_or_create(&path).unwrap().id(), id);
    }
    for spoilt in ["", &line[..40], &line.repeat(2), &id.to_string()] {
        fs::write(&path, spoilt).unwrap();
        let error = NodeKey::load_or_create(&path).unwrap_err();
        assert!(error.kind() == ErrorKind::Malformed && !error.to_string().contains(&line[20..30]), "{error}");
        assert_eq!(fs::read_to_string(&path).unwrap(), spoilt);
    }
    assert_fails(NodeKey::load_or_create(folder.path()), ErrorKind::File, "not a file");
    assert_fails(NodeKey::load_or_create(folder.path().join("missing/key")), ErrorKind::File, "missing");
}
