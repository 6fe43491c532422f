use std::collections::BTreeSet;

use super::*;

fn library<S: AsRef<str>>(files: impl IntoIterator<Item = S>) -> Library {
    let films = files.into_iter().map(|file| Entry::new(Path::new(file.as_ref()))).collect();
    Library { folder: "/films".into(), films }
}

#[test]
fn a_title_finds_the_closest_name() {
    // The first file is the right one.
    let cases: &[(&str, &[&str])] = &[
        ("The Matrix", &["the-matrix-1999.mp4", "The Matrix Reloaded.mkv"]),
        ("The Matrix", &["[1080p] The Matrix.avi", "The Matrix Reloaded.mkv"]),
        ("the matrix", &["The.Matrix.1999.1080p.BluRay.x264-GROUP.mkv", "The Matrix 2.mkv"]),
        ("The Matrix", &["Matrix, The (1999).mkv"]),
        ("The Matrix", &["TheMatrix.mkv"]),
        ("Up", &["Up.2009.mkv", "Upgrade.mkv", "Up in the Air.mkv"]),
        ("Alien", &["Alien (1979).mkv", "Aliens.mkv", "Alien 3.mkv"]),
        ("Alien 3", &["Alien3.mkv", "Alien.mkv"]),
        ("Alien", &["Alien (1979)/movie.mkv", "Alien (1979)/sample.mkv", "Alien/Aliens.mkv"]),
        ("Alien", &["a/Alien 1979.mkv", "a/Alien 1979 trailer.mkv", "Trailers/Alien.mkv"]),
        ("Dune (1984)", &["Dune.1984.mkv", "Dune.2021.mkv", "Dune.mkv"]),
        ("Dune 1984", &["Dune.mkv", "Dune.2021.mkv"]),
        ("Dune 1984", &["Dune (1984)/Dune.mkv", "Dune (2021)/Dune.mkv"]),
        ("Blade Runner", &["Blade Runner 1982.mkv", "Blade Runner 2049 (2017).mkv"]),
        ("Blade Runner", &["Blade Runner.mkv", "Blade Runner 2049.mkv"]),
        ("Blade Runner 2049", &["Blade.Runner.2049.2017.mkv", "Blade Runner.mkv"]),
        ("1917", &["1917 (2019).mkv", "Cleopatra 1917.mkv"]),
        ("Amélie", &["Ame\u{301}lie.mkv", "Amelie.mkv"]),
        ("Żółć i łzy", &["zolc_i_lzy.mp4"]),
        ("Brat", &["Брат (1997).avi", "Брат 2.avi"]),
        ("七人の侍", &["七人の侍 (1954).mkv"]),
        ("Ocean's Eleven", &["Oceans.Eleven.mkv"]),
        ("Fast & Furious", &["Fast and Furious.mkv"]),
        ("[REC]", &["[REC] (2007).mkv", "Rec Room.mkv"]),
        ("-i \"x\" *", &["-i x.mkv", "other.mkv"]),
        ("Heat.avi", &["old/Heat.avi", "Heat.mkv"]),
        ("b/Heat.mkv", &["b/Heat.mkv", "a/Heat.mkv"]),
    ];
    for (title, files) in cases {
        let found = library(*files).find(title).map_err(|error| error.to_string());
        assert_eq!(found, Ok(Path::new("/films").join(files[0])), "{title}");
    }

    let films = library(cases.iter().flat_map(|(_, files)| *files).collect::<BTreeSet<_>>());
    let mut titles: Vec<_> = cases.iter().map(|(title, _)| *title).collect();
    titles.extend([
        "",
        " Up ",
        "1984",
        "Blade Runer",
        "/films/b/Heat.mkv",
        "B/HEAT.MKV",
        "Dune",
        "Alien 1979",
    ]);
    for (title, in_a_list) in titles.iter().zip(films.find_all(&titles)) {
        assert_eq!(format!("{in_a_list:?}"), format!("{:?}", films.find(title)));
    }
}

#[test]
fn part_of_a_word_another_year_or_a_path_outside_finds_nothing() {
    let films = library(["Upgrade.mkv", "Dune.2021.mkv", "Blade Runner.mkv", "Episode 1 1.mkv"]);
    for title in ["Up", "Dune (1984)", "Blade Runner 2049", "Episode 11", "", "*", "../other/film.mkv"] {
        assert!(matches!(films.find(title), Err(FindError::Missing { .. })), "{title}");
    }
    assert!(films.find("Blade Runer").unwrap_err().to_string().contains("did you mean \"Blade Runner.mkv\""));
}

#[test]
fn a_tie_lists_the_candidates() {
    let error = library(["Dune.1984.mkv", "Dune (2021).mp4", "Dune Drifter.mkv"]).find("Dune").unwrap_err();
    assert!(error.to_string().contains("equally: Dune.1984.mkv, Dune (2021).mp4;"), "{error}");
}

#[test]
fn one_film_is_found_among_fifty_thousand() {
    let films = library((0..50_000).map(|n| format!("shelf {}/Story {n}.mkv", n % 100)));
    assert_eq!(films.find("story 4242").unwrap(), Path::new("/films/shelf 42/Story 4242.mkv"));
    assert!(films.find("story").unwrap_err().to_string().contains(" more;"));

    // Each of these by itself would look at every film, for hours in all.
    let titles: Vec<_> = (40_000..60_000).map(|n| format!("story {n}")).collect();
    let found = films.find_all(&Vec::from_iter(titles.iter().map(String::as_str)));
    assert_eq!(found.iter().position(Result::is_err), Some(10_000));
    assert_eq!(found.iter().flatten().count(), 10_000);
}

#[test]
fn only_finished_videos_outside_the_prepared_folder_are_films() {
    let folder = tempfile::tempdir().unwrap();
    let settings = LibrarySettings { raw_dir: folder.path().into(), final_dir: folder.path().join("ready") };
    for file in ["Up.srt", "Up.mkv.part", "._Up.mkv", "ready/Up.mp4", "new/deep/Up 2009.MKV"] {
        let path = folder.path().join(file);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, "film").unwrap();
    }
    std::os::unix::fs::symlink(folder.path(), folder.path().join("new/loop")).unwrap();
    let found = Library::scan(&settings).unwrap().find("up").unwrap();
    assert_eq!(found, folder.path().join("new/deep/Up 2009.MKV"));
}
