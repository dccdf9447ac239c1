VENV := target/venv
# The shared folder adds public configurations, which are not ours to copy.
CONFORMANCE := $(firstword $(wildcard ../shared/conformance/run) tests/conformance/run)

.PHONY: run build example test lint conformance tools clean

run: build example
	target/release/dimr-run examples/river/dimr_config.xml

build:
	cargo build --release --locked

example:
	$(MAKE) -sC examples/river

test: lint conformance example tools
	cargo test --locked
	$(VENV)/bin/pytest -q tests

lint: build tools
	@test ! -e .git || git diff --exit-code -- include/dimr.h || { echo "include/dimr.h was stale: add it to git"; exit 1; }
	cargo fmt --check
	cargo clippy --all-targets --locked -- -D warnings
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check tests
	$(VENV)/bin/mypy --strict tests/conformance/run
	$(CC) -fsyntax-only -Wall -Wextra -Werror tests/conformance/probe.c tests/conformance/throw.cpp
	$(CXX) -fsyntax-only -Wall -Wextra -Werror src/model/guard.cpp -x c++ include/dimr.h

conformance: build tools
	@test -d ../shared/conformance/corpus || echo "no ../shared: skipping the public configurations"
	python3 $(CONFORMANCE) --serial

tools: $(VENV)/installed
	@.ci/install valgrind gfortran

$(VENV)/installed: tests/requirements.txt
	@python3 -c 'import ensurepip' 2>/dev/null || .ci/install python3-venv
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install -q -r $<
	touch $@

clean:
	cargo clean
	rm -f examples/river/*.so examples/river/river/levels.csv
