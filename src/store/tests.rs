use super::*;

#[tokio::test]
async fn a_new_database_is_made_once_however_many_open_it_together() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("not yet/scheduler.db");
    for store in futures_util::future::join_all((0..6).map(|_| Store::open(&path))).await {
        let mode: String = store
            .unwrap()
            .call(|db| db.pragma_query_value(None, "journal_mode", |row| row.get(0)))
            .await
            .unwrap();
        assert_eq!(mode, "wal");
    }
}

#[tokio::test]
async fn files_that_are_not_ours_are_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let made_by = |name: &str, sql: &str| {
        let path = folder.path().join(name);
        Connection::open(&path).unwrap().execute_batch(sql).unwrap();
        path
    };
    let text = folder.path().join("text.db");
    std::fs::write(&text, "not SQLite at all, but long enough to have a header".repeat(9)).unwrap();
    for (path, cause) in [
        (made_by("newer.db", "PRAGMA user_version = 9999"), "newer Matinee"),
        (made_by("other.db", "CREATE TABLE jobs (salary)"), "not a schedule"),
        (text, "not a database"),
    ] {
        let before = std::fs::read(&path).unwrap();
        let error = Store::open(&path).await.err().unwrap().to_string();
        assert!(error.contains(cause) && error.contains(path.to_str().unwrap()), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
}

#[tokio::test]
async fn a_panic_fails_only_its_own_call() {
    let store = Store::in_memory().unwrap();
    assert!(store.call::<(), _>(|_| panic!("a bug")).await.is_err());
    assert_eq!(store.call(|db| db.query_row("SELECT 7", [], |row| row.get::<_, i64>(0))).await.unwrap(), 7);
}
