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
    for (path, cause) in [
        (made_by("newer.db", "PRAGMA user_version = 9999"), "newer Matinee"),
        (made_by("other.db", "CREATE TABLE jobs (salary)"), "not a schedule"),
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

#[tokio::test]
async fn a_database_of_every_earlier_release_is_upgraded_with_its_jobs() {
    let folder = tempfile::tempdir().unwrap();
    for version in 1..migrations::STEPS.len() {
        let path = folder.path().join(version.to_string());
        let schema = migrations::STEPS[..version].concat();
        let old =
            format!("{schema}; INSERT INTO jobs (title) VALUES ('Film'); PRAGMA user_version = {version}");
        Connection::open(&path).unwrap().execute_batch(&old).unwrap();
        let select = "SELECT title FROM jobs WHERE skipped_at IS NULL";
        let store = Store::open(&path).await.unwrap();
        assert_eq!(store.call(|db| db.query_row(select, [], |row| row.get(0))).await, Ok("Film".to_owned()));
    }
}

#[tokio::test]
async fn reading_goes_on_while_a_write_waits_for_another_programs_lock() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scheduler.db");
    let (store, other) = (Store::open(&path).await.unwrap(), Connection::open(&path).unwrap());
    other.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let count = || store.call(|db| db.query_row("SELECT count(*) FROM jobs", [], |row| row.get::<_, i64>(0)));
    let write = store.write(|db| db.execute("INSERT INTO jobs (title) VALUES ('Film')", []));
    let read_and_unlock = async { (count().await, other.execute_batch("COMMIT").unwrap()).0 };
    assert_eq!(tokio::join!(write, read_and_unlock), (Ok(1), Ok(0)));
}

#[tokio::test]
async fn a_new_database_and_its_log_are_closed_to_other_users() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder.path().join("scheduler.db")).await.unwrap();
    store.write(|db| db.execute("INSERT INTO jobs (title) VALUES ('Film')", [])).await.unwrap();
    for name in ["scheduler.db", "scheduler.db-wal"] {
        let file = folder.path().join(name).metadata().unwrap();
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&file) & 0o007, 0, "{name}");
    }
}
