# Everything uses the release profile, so that HiGHS is built once.
export PATH := $(PATH):$(HOME)/.cargo/bin
HYPLAN := target/release/hyplan
VENV := target/venv
# Tests check assertions and overflows. Their binary has its own folder, and shares all that is built on the way to it.
TESTED := target/checked
CHECKED := --target-dir $(TESTED) --config 'build.build-dir="target"' $(foreach check,debug-assertions overflow-checks,--config profile.release.package.hyplan.$(check)=true)

# The size of `make paper`: instances in each random set, and seconds for each run.
SET ?= 10
SECONDS ?= 2

.PHONY: run build test lint dist wheel sdist paper tools

run: build
	$(HYPLAN) domains/zermelo/domain.pddl domains/zermelo/instances/triangle.pddl --search gbfs --heuristic crpg-smt

build: tools
	cargo build --release --locked

tools:
	@sh scripts/prerequisites build

$(VENV)/ready: tests/requirements.txt integrations/up-hyplan/pyproject.toml
	@sh scripts/prerequisites python
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -r tests/requirements.txt -e integrations/up-hyplan
	touch $@

test: tools $(VENV)/ready
	@sh scripts/prerequisites test
	cargo test --release --locked --workspace $(CHECKED)
	rm -rf $(TESTED)/wheels
	sh scripts/stage-wheel $(TESTED)/release/hyplan
	$(VENV)/bin/maturin build --release --compatibility linux --features beside-tests $(CHECKED) --out $(TESTED)/wheels
	$(VENV)/bin/pip install --quiet --force-reinstall $(TESTED)/wheels/*.whl
	PATH="$(CURDIR)/$(VENV)/bin:$$PATH" HYPLAN_WHEELS=$(TESTED)/wheels $(VENV)/bin/pytest -q tests integrations

lint: tools $(VENV)/ready
	cargo fmt --all --check
	cargo clippy --release --locked --workspace --all-targets --features benchmarks -- -D warnings
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy integrations/up-hyplan/up_hyplan python/hyplan python/backend scripts

dist: build
	sh scripts/dist

wheel: tools
	@sh scripts/prerequisites python
	sh scripts/wheel

sdist: tools $(VENV)/ready
	mkdir -p target/wheels
	PYTHONPATH=python/backend $(VENV)/bin/python -c 'import backend; print(backend.build_sdist("target/wheels"))'

paper: build
	for set in zermelo agile-robot rendezvous; do \
		rm -rf results/sets/$$set && cargo run --release --locked -q --example generate -- $$set $(SET) 1 results/sets/$$set || exit; \
	done
	$(HYPLAN) compare experiments/coverage.toml --time-limit $(SECONDS) --jobs 2 --out results/coverage
	cargo run --release --locked -q --example sailplane -- results/sailplane.svg
