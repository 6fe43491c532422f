//! Fetching from a stand-in for the hub. The end-to-end tests hear real words with a real model.

use std::fs;

use axum::Router;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::routing::get;
use parking_lot::Mutex;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::*;
use crate::clock::Clock;
use crate::prepare::{Studio, Urgency};

struct Stand {
    settings: Settings,
    /// What the hub serves, and the offset of each request for it.
    served: Arc<Mutex<(Vec<u8>, Vec<usize>)>>,
    _folder: tempfile::TempDir,
}

/// A model with no layers, which has eleven tensors.
fn weights() -> Vec<u8> {
    let tensor =
        |index| json!({"dtype": "F32", "shape": [2, 2], "data_offsets": [index * 16, index * 16 + 16]});
    let header: serde_json::Map<_, _> =
        (0..11).map(|index| (format!("model.t{index}"), tensor(index))).collect();
    let header = serde_json::to_vec(&header).unwrap();
    [&(header.len() as u64).to_le_bytes()[..], &header, &1.5_f32.to_le_bytes().repeat(44)].concat()
}

impl Stand {
    async fn new() -> Self {
        let served = Arc::new(Mutex::new((weights(), Vec::new())));
        let shared = served.clone();
        let storage = async move |headers: HeaderMap| {
            let range = headers.get("range").map(|range| range.to_str().unwrap()[6..].trim_end_matches('-'));
            let (from, mut served) = (range.map_or(0, |from| from.parse().unwrap()), shared.lock());
            served.1.push(from);
            (if from > 0 { StatusCode::PARTIAL_CONTENT } else { StatusCode::OK }, served.0[from..].to_vec())
        };
        let pointer = async || {
            let (size, etag) =
                (weights().len().to_string(), format!("{:?}", hex::encode(Sha256::digest(weights()))));
            let headers = [("location", "/storage".into()), ("x-linked-size", size), ("x-linked-etag", etag)];
            (StatusCode::FOUND, headers).into_response()
        };
        let config = r#"{"vocab_size": 3, "d_model": 2, "max_source_positions": 1, "encoder_attention_heads": 1,
            "encoder_layers": 0, "max_target_positions": 1, "decoder_attention_heads": 1, "decoder_layers": 0,
            "num_mel_bins": 80}"#;
        let files = Router::new()
            .route("/model.safetensors", get(pointer))
            .route("/config.json", get(config))
            .route("/vocab.json", get(r#"{"Ġhi": 1, "!": 0, "<|endoftext|>": 2}"#));
        let hub =
            Router::new().nest("/openai/whisper-tiny/resolve/main", files).route("/storage", get(storage));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();

        let folder = tempfile::tempdir().unwrap();
        let mut settings = Settings { data_dir: folder.path().into(), ..Settings::default() };
        settings.subtitles.model = "tiny".into();
        settings.subtitles.model_hub = format!("http://{}/", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, hub).into_future());
        Self { settings, served, _folder: folder }
    }

    async fn obtain(&self) -> Result<PathBuf, PrepareError> {
        let studio = Studio::new(self.settings.clone().fixed(), Clock::system());
        SpeechModel::of(&self.settings)?.obtain(studio.runner(&studio.ticket(Urgency::Now))).await
    }

    async fn check(&self) -> Result<ModelState, String> {
        async { SpeechModel::of(&self.settings)?.check().await }.await.map_err(|error| error.to_string())
    }
}

#[tokio::test]
async fn a_model_is_fetched_once_and_again_only_if_it_is_damaged() {
    let stand = Stand::new().await;
    assert_eq!(stand.check().await, Ok(ModelState::Fetchable { megabytes: 0 }));
    let (one, other) = tokio::join!(stand.obtain(), stand.obtain());
    let path = one.unwrap();
    assert_eq!((&other.unwrap(), stand.served.lock().1.len()), (&path, 1));
    assert_eq!(stand.check().await, Ok(ModelState::Ready(path.clone())));

    let whole = fs::read(&path).unwrap();
    assert!(whole.windows(12).any(|bytes| bytes == b"\x01\0\0\0!\x03\0\0\0 hi"));
    assert!(whole.ends_with(b"t9\0\x3E\0\x3E\0\x3E\0\x3E"));
    fs::write(&path, &whole[..whole.len() - 1]).unwrap();
    assert_eq!(fs::read(stand.obtain().await.unwrap()).unwrap(), whole);
}

#[tokio::test]
async fn a_wrong_download_is_thrown_away_and_a_broken_one_goes_on() {
    let stand = Stand::new().await;
    *stand.served.lock().0.last_mut().unwrap() ^= 1;
    assert!(stand.obtain().await.unwrap_err().to_string().contains("does not match its checksum"));
    stand.served.lock().0.truncate(100);
    assert!(stand.obtain().await.unwrap_err().to_string().contains("broke off"));
    stand.served.lock().0 = weights();
    stand.obtain().await.unwrap();
    assert_eq!(stand.served.lock().1, [0, 0, 100]);
}

#[tokio::test]
async fn a_model_that_cannot_be_had_is_explained() {
    let mut stand = Stand::new().await;
    let [text, cut] = ["text.bin", "cut.bin"].map(|name| stand.settings.data_dir.join(name));
    fs::write(&text, "<html>Not found</html>").unwrap();
    fs::write(&cut, &fs::read(stand.obtain().await.unwrap()).unwrap()[..65_000 - 500]).unwrap();
    for (model, reason) in [
        ("base", "404"),
        ("smal", "name one of tiny, base, small"),
        ("/nowhere/ggml-base.bin", "No such file"),
        (text.to_str().unwrap(), "not a ggml file"),
        (cut.to_str().unwrap(), "cut short"),
    ] {
        stand.settings.subtitles.model = model.into();
        let error = stand.check().await.unwrap_err();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn the_mel_filters_are_those_that_whisper_was_trained_with() {
    let filters: Vec<_> = convert::mel_filters(80).collect();
    for (band, bin, published) in
        [(0, 1, 0.0248626), (30, 29, 0.0158560), (79, 192, 0.0031647), (79, 100, 0.0)]
    {
        assert!((filters[band * 201 + bin] - published).abs() < 1e-7, "{band}, {bin}");
    }
}
