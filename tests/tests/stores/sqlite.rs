//! What is particular to SQLite.

use ensue::adapter::StoreErrorKind;
use ensue_tests::servers::EmptyStore;

use crate::support::{Depositor, Sql, assert_error, length, open, refusal};

#[tokio::test]
async fn a_path_may_hold_any_character() {
    let folder = tempfile::tempdir().unwrap();
    let settings = "mode=rwc&pool_size=1&lock_timeout=1m&synchronous=NORMAL";
    let store = open(&format!("sqlite:{}/é 100% #1%3F.db?{settings}", folder.path().display())).await;
    Depositor::default().deposit(&*store).await.unwrap();
    assert_eq!(length(&*store).await, 1);
    store.close().await;
    let mut files: Vec<_> = std::fs::read_dir(folder.path()).unwrap().map(|file| file.unwrap().file_name()).collect();
    files.sort();
    assert_eq!(files, ["é 100% #1?.db", "é 100% #1?.db-turn"]);
}

#[tokio::test]
async fn a_file_that_is_no_database_is_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes.txt");
    for text in ["\n".to_owned(), "hello".to_owned(), "not a database\n".repeat(1000)] {
        std::fs::write(&path, &text).unwrap();
        let error = refusal(&format!("sqlite://{}", path.display())).await;
        assert_error(&error, StoreErrorKind::Unreadable, "notes.txt`: the file is not a SQLite database");
        assert_eq!(std::fs::read_to_string(&path).unwrap(), text);
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

#[tokio::test]
async fn the_applications_user_version_is_kept() {
    let empty = EmptyStore::sqlite();
    let mut sql = Sql::beside(empty.url()).await;
    sql.run("PRAGMA user_version = 7").await;
    Depositor::default().deposit(&*open(empty.url()).await).await.unwrap();
    let settings = "SELECT user_version || ' ' || journal_mode FROM pragma_user_version, pragma_journal_mode";
    assert_eq!(sql.texts(settings).await, ["7 wal"]);
}

#[tokio::test]
async fn a_database_in_utf16_is_refused() {
    let empty = EmptyStore::sqlite();
    Sql::beside(empty.url()).await.run("PRAGMA encoding = 'UTF-16le'; CREATE TABLE own (id)").await;
    // SQLite would sort its text in another order than every other store.
    assert_error(&refusal(empty.url()).await, StoreErrorKind::Configuration, "`UTF-16le`");
}
