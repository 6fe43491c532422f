//! Where settings come from, and which source wins.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use config::{FileFormat, Format, Map, Value, ValueKind};
use serde::Deserialize;

use super::env_file::{self, Variables};
use super::paths::Folders;
use super::reader::{Reader, origin_of};
use super::{ChannelSettings, Idle, Settings, SettingsError, check, environment};
use crate::format::text::{self, Hint};
use crate::media::StreamName;

const DEFAULT_FILE: &str = "matinee.toml";
const ENV_FILE: &str = ".env";
const MAX_FILE_BYTES: u64 = 4 << 20;

/// Flags win over the environment, that over `.env`, that over the file, and that over the defaults.
#[derive(Clone, Default)]
pub struct Sources {
    pub working_dir: PathBuf,
    /// The settings file that `--config` named.
    pub file: Option<PathBuf>,
    pub flags: Vec<Flag>,
    pub environment: BTreeMap<String, String>,
}

/// A setting given on the command line.
#[derive(Clone)]
pub struct Flag {
    pub name: &'static str,
    pub key: &'static str,
    pub value: String,
}

struct Variable {
    name: String,
    value: String,
    origin: String,
}

impl Sources {
    /// This process's working folder and environment.
    pub fn of_process() -> io::Result<Self> {
        let environment = std::env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into_owned(), value.to_string_lossy().into_owned()))
            .collect();
        Ok(Self { working_dir: std::env::current_dir()?, environment, ..Self::default() })
    }

    /// The settings file that `load` reads, if there is one.
    pub fn file_in_use(&self) -> Option<PathBuf> {
        let variable = self.environment.get(environment::CONFIG).filter(|path| !path.is_empty());
        match self.file.as_deref().or(variable.map(Path::new)) {
            Some(named) => Some(self.working_dir.join(named).components().collect()),
            // A broken link is reported, not passed over.
            None => Some(self.working_dir.join(DEFAULT_FILE)).filter(|path| path.symlink_metadata().is_ok()),
        }
    }

    /// Variables that seem meant for Matinee, but name no setting and so are ignored.
    pub fn stray_variables(&self) -> Vec<String> {
        let variables = self.variables().unwrap_or_default().into_iter();
        let unknown = variables.filter(|given| environment::is_stray(&given.name)).map(|given| given.origin);
        let is_miscased =
            |name: &String| !environment::is_ours(name) && environment::is_ours(&name.to_uppercase());
        let miscased = self.env_file().unwrap_or_default().into_keys().filter(is_miscased);
        unknown.chain(miscased.map(|name| format!("{name} in .env, not being in capitals,"))).collect()
    }

    /// Reads the files anew, so call it off the runtime.
    pub fn load(&self) -> Result<Settings, SettingsError> {
        let folders = Folders {
            working: self.working_dir.clone(),
            home: self.environment.get("HOME").map(PathBuf::from),
            file: self.file_in_use(),
        };
        let variables = self.variables()?;
        let given = self.merge(folders.file.as_deref(), &variables)?;
        let mut settings = Settings::deserialize(Reader { value: given.clone(), folders: &folders })?;
        complete(&mut settings, &given, &folders).and_then(|()| check::all(&settings)).map_err(|error| {
            let origin = origin_at(&given, error.key());
            error.given_by(origin)
        })?;
        if let Some(server) = variables.iter().find(|given| given.name == environment::RTMP_SERVER) {
            let may_move = origin_at(&given, "rtmp.listen").is_none();
            environment::add_rtmp_server(&mut settings, &server.value, may_move)
                .map_err(|error| error.given_by(Some(&server.origin)))?;
        }
        Ok(settings)
    }

    fn merge(&self, file: Option<&Path>, variables: &[Variable]) -> Result<Value, SettingsError> {
        let mut given = Value::new(None, file.map(read_toml).transpose()?.unwrap_or_default());
        for Variable { name, value, origin } in variables {
            let inherited =
                environment::inherited(name, value).map_err(|error| error.given_by(Some(origin)))?;
            if let Some((key, value)) =
                inherited.or_else(|| Some((environment::own(name, &given)?, value.clone())))
            {
                set(&mut given, &key, Value::new(Some(origin), value));
            }
        }
        for flag in &self.flags {
            let key: Vec<_> = flag.key.split('.').map(str::to_owned).collect();
            set(&mut given, &key, Value::new(Some(&flag.name.to_owned()), flag.value.as_str()));
        }
        Ok(given)
    }

    fn env_file(&self) -> Result<Variables, SettingsError> {
        let path = self.working_dir.join(ENV_FILE);
        // Python's virtual environments are often folders of this name.
        if !path.is_file() {
            return Ok(Variables::new());
        }
        env_file::parse(&read_text(&path)?, &self.environment, environment::is_ours)
            .map_err(|error| SettingsError::new(error).given_by(path.to_str()))
    }

    /// Our variables, weakest first. An empty one counts as unset, and hides its namesake in `.env`.
    fn variables(&self) -> Result<Vec<Variable>, SettingsError> {
        let mut from_file = self.env_file()?;
        from_file.retain(|name, _| !self.environment.contains_key(name));
        let mut variables = Vec::new();
        for (layer, place) in [(&from_file, " in .env"), (&self.environment, "")] {
            let ours =
                layer.iter().filter(|(name, value)| environment::is_ours(name) && !value.trim().is_empty());
            let (own, inherited): (Vec<_>, Vec<_>) =
                ours.partition(|(name, _)| name.starts_with(environment::PREFIX));
            variables.extend(inherited.into_iter().chain(own).map(|(name, value)| Variable {
                name: name.clone(),
                value: value.trim().to_owned(),
                origin: format!("{name}{place}"),
            }));
        }
        Ok(variables)
    }
}

fn read_text(path: &Path) -> Result<String, SettingsError> {
    let mut bytes = Vec::new();
    let problem = match File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
    {
        Err(error) => format!("cannot be read: {error}"),
        Ok(length) if length as u64 > MAX_FILE_BYTES => "is too large to be a file of settings".to_owned(),
        Ok(_) => return Ok(text::decode(&bytes, Hint::None)),
    };
    Err(SettingsError::new(format_args!("{} {problem}", path.display())))
}

fn read_toml(path: &Path) -> Result<Map<String, Value>, SettingsError> {
    let origin = path.to_string_lossy().into_owned();
    FileFormat::Toml.parse(Some(&origin), &read_text(path)?).map_err(|error| {
        // The parser quotes the line behind a gutter, and the line may hold a secret.
        let error = error.to_string();
        let is_quote =
            |line: &&str| line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|');
        let mut words: Vec<_> = error.lines().filter(|line| !is_quote(line)).collect();
        if error.contains(['\u{A0}', '“', '”', '„', '‘', '’']) {
            words.push("the line has a curly quote or a no-break space, as pasted text may; type it again");
        }
        SettingsError::new(words.join(": ")).given_by(Some(&origin))
    })
}

/// `ConfigBuilder` would read a name's dots and brackets as a path, so the layers are merged here.
fn set(table: &mut Value, key: &[String], value: Value) {
    let Some((first, rest)) = key.split_first() else {
        *table = value;
        return;
    };
    if !matches!(table.kind, ValueKind::Table(_)) {
        *table = Value::new(None, Map::<String, Value>::new());
    }
    if let ValueKind::Table(entries) = &mut table.kind {
        set(entries.entry(first.clone()).or_default(), rest, value);
    }
}

/// Which source gave a dotted key; `None` if it has its default.
fn origin_at<'a>(value: &'a Value, key: &str) -> Option<&'a str> {
    let ValueKind::Table(table) = &value.kind else { return value.origin() };
    table.iter().find_map(|(name, inner)| match key.strip_prefix(name.as_str())? {
        rest if rest.is_empty() || rest.starts_with('[') => origin_of(inner),
        rest => origin_at(inner, rest.strip_prefix('.')?),
    })
}

/// Fills in what depends on other settings or on the folders.
fn complete(settings: &mut Settings, given: &Value, folders: &Folders) -> Result<(), SettingsError> {
    let resolve = |key: &str, path: &Path| {
        folders.resolve(origin_at(given, key), path).map_err(|error| error.within(key))
    };
    settings.data_dir = resolve("data_dir", &settings.data_dir)?;
    settings.library.raw_dir = resolve("library.raw_dir", &settings.library.raw_dir)?;
    if origin_at(given, "library.final_dir").is_none() {
        settings.library.final_dir = settings.data_dir.join("prepared");
    }
    if origin_at(given, "http.listen").is_none() {
        environment::make_way_for_nocodb(settings);
    }
    let inherited_database = folders.working.join(Settings::DATABASE_FILE);
    if settings.schedule.database.is_none() && inherited_database.is_file() {
        settings.schedule.database = Some(inherited_database);
    }
    let model = &mut settings.subtitles.model;
    if model.contains('/') || model.ends_with(".bin") || model.ends_with(".ggml") {
        *model = resolve("subtitles.model", model.as_ref())?.to_string_lossy().into_owned();
    }

    settings.apps.entry(StreamName::CHANNEL_APP.to_owned()).or_default();
    if settings.channels.is_empty() || origin_at(given, "channels").is_none() {
        // An edge shows its origin's live/main, which a slate of its own would hide.
        let is_edge = settings.apps[StreamName::CHANNEL_APP].pull.iter().any(|source| source.name.is_none());
        let idle = if is_edge { Idle::Off } else { Idle::Slate };
        settings.channels.insert(
            Settings::MAIN_CHANNEL.to_owned(),
            ChannelSettings { idle, ..ChannelSettings::default() },
        );
    }
    for (name, channel) in &mut settings.channels {
        if let Idle::Filler(folder) = &mut channel.idle {
            *folder = resolve(&format!("channels.{name}.idle"), folder)?;
        }
    }
    Ok(())
}
