# The end-to-end tests mostly wait for media in real time, so more of them run at once than there are cores.
TEST_THREADS ?= 4

FUZZ ?= $(basename $(notdir $(wildcard fuzz/fuzz_targets/*.rs)))
FUZZ_SECONDS ?= 600

.PHONY: demo package bench soak fuzz test lint test-tools
.NOTPARALLEL:

# Put a sample film on air.
demo:
	@scripts/install-packages build demo
	cargo build --release --locked
	target/release/matinee demo

# Lint, then run every test.
test: lint
	cd web && npm test --silent
	cargo test --workspace --locked --no-fail-fast -- --test-threads=$(TEST_THREADS)

# Measure Matinee beside other servers. For example: make bench BENCH="viewers sweep --seconds 20"
bench:
	@scripts/install-packages build demo nginx bench
	cargo bench --locked --bench servers -- $(BENCH)
	$(if $(BENCH),,cargo bench --locked --bench formats)

# Pass 60 days of timestamps on a simulated clock, then load a real server for 30 minutes, or SOAK="--minutes 5".
soak:
	@scripts/install-packages build demo
	cargo test --workspace --locked --lib wrap
	cargo bench --locked --bench soak -- $(SOAK)

# Needs no nightly Rust: the code has no unsafe parser for a sanitizer to watch.
fuzz: export CARGO_PROFILE_RELEASE_LTO = off
fuzz:
	@scripts/install-packages build demo
	@cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
	fuzz/seed fuzz/corpus
	@set -e; for target in $(FUZZ); do \
		cargo fuzz run --sanitizer none $$target -- \
			-max_total_time=$(FUZZ_SECONDS) -timeout=10 -print_final_stats=1; \
	done

package:
	@scripts/install-packages build web package
	packaging/build-deb

lint: test-tools web/node_modules/.package-lock.json
	cargo fmt --all --check
	cd web && npm run --silent lint
	cargo clippy --workspace --all-targets --locked -- -D warnings

test-tools:
	@scripts/install-packages build demo web test nginx
	@cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
	@cargo clippy --version >/dev/null 2>&1 || rustup component add clippy
	@node -e 'process.exit(+(parseInt(process.versions.node) < 18))' || \
		{ echo "The tests need Node.js 18 or later; this is $$(node --version)." >&2; exit 1; }

# Touching build.rs makes a build from before npm was installed embed the players after all.
web/node_modules/.package-lock.json: web/package-lock.json
	cd web && npm ci
	@touch build.rs
