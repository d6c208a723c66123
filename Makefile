# docs/testing.md describes the targets that test.
GO ?= go
GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT ?= .tools/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF ?= .tools/apidiff-$(APIDIFF_VERSION)/apidiff
# The commit whose API the five top-level packages must keep. Empty skips the check.
API_BASE ?= 0308c5442fe667d668651ad279e740f5caf3d73d
# Most tests wait on servers, so more of them run at once than there are CPUs.
# The linter runs vet.
TEST_FLAGS ?= -race -vet=off -count=1 -parallel 4 -timeout 15m
PACKAGES ?= ./...

.PHONY: build run dist test test-servers lint lint-api chaos fuzz conformance test-apps check-deploy bench screenshot

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/slotway ./cmd/slotway

# make run ARGS='--shards 5 --cross-slot emulate'
run: build
	@scripts/install.sh server
	@exec bin/slotway dev $(ARGS)

# make dist VERSION=v1.2.3 MAINTAINER='Name <address>'
dist:
	GO="$(GO)" scripts/dist.sh

test:
	@scripts/install.sh server test
	$(GO) test $(TEST_FLAGS) $(PACKAGES)

# make test-servers SERVERS=valkey-9
# The tests under test/versions name the servers that they need, and run once.
test-servers: SERVERS ?= redis-8.0 valkey-8.1 valkey-9
test-servers:
	@scripts/install.sh test
	@for server in redis-7.0 redis-8.0 valkey-8.1 valkey-9; do scripts/fetch-server.sh $$server >/dev/null || exit; done
	$(GO) test $(TEST_FLAGS) -tags servers ./test/versions
	@for server in $(SERVERS); do \
		echo "== $$server"; \
		program=$$(scripts/fetch-server.sh $$server) && REDIS_SERVER=$$program $(GO) test $(TEST_FLAGS) $(PACKAGES) || exit; \
	done

# The loop reaches the files for other systems, which leave what epoll needs unused.
lint: $(GOLANGCI_LINT) $(if $(API_BASE),lint-api)
	$(GOLANGCI_LINT) run $(PACKAGES)
	for system in darwin windows; do \
		GOOS=$$system $(GOLANGCI_LINT) run --tests=false --disable unused ./internal/reactor ./internal/descriptors || exit; \
	done

lint-api: $(APIDIFF)
	scripts/apidiff.sh "$(abspath $(APIDIFF))" $(API_BASE)

# make chaos DURATION=10m SEED=7 CHAOS_FLAGS=-race
chaos: DURATION ?= 1m
chaos: SEED ?= $(shell date +%s)
chaos:
	@scripts/install.sh server
	$(GO) test $(CHAOS_FLAGS) -count=1 -timeout 0 -v -run '^TestChaos$$' ./test/chaos -chaos.duration $(DURATION) -chaos.seed $(SEED)

# make fuzz FUZZTIME=5m FUZZ=Scanner
# Go fuzzes one target at a time. An input that fails is saved under testdata/fuzz.
fuzz: FUZZTIME ?= 10s
fuzz: FUZZ ?= .
fuzz:
	@scripts/install.sh server
	@grep -rHoE --include='*_test.go' '^func Fuzz[A-Za-z0-9_]+' . | sed 's/:func / /' | grep -E '$(FUZZ)' | sort | { \
		failed=; \
		while read -r file target; do \
			echo "== $$target"; \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")" || failed="$$failed $$target"; \
		done; \
		test -z "$$failed" || { echo "failed:$$failed"; exit 1; }; \
	}

# make conformance REDIS_SRC=/path/to/redis-7.0.15 ARGS='-standalone -units type/list,multi'
# Valkey's suite runs on Valkey 9, unless REDIS_SERVER names another.
conformance:
	@scripts/install.sh server conformance
	if [ -z "$$REDIS_SERVER" ] && grep -qs VALKEY_VERSION "$(REDIS_SRC)/src/version.h"; then \
		REDIS_SERVER=$$(scripts/fetch-server.sh valkey-9) && export REDIS_SERVER || exit; \
	fi; \
	$(GO) run ./test/conformance -src "$(REDIS_SRC)" $(ARGS)

# make test-apps ARGS='-run /Celery'
test-apps:
	@scripts/install.sh server apps
	$(GO) test -tags apps -count=1 -timeout 30m -v ./test/apps $(ARGS)

check-deploy:
	@scripts/install.sh server deploy
	PATH="$(CURDIR)/.tools/prometheus/usr/bin:$$PATH:/usr/sbin" $(GO) test -tags realtools -count=1 -v ./test/deploy

# make bench PREDIXY=/path/to/predixy ARGS='-rounds 1 -loads "pipeline 100"'
bench: build
	@scripts/install.sh server bench
	$(GO) build -o bin/bench ./bench
	taskset -c 1 bin/bench -slotway bin/slotway -predixy "$(PREDIXY)" $(ARGS)

screenshot:
	@scripts/install.sh server test
	$(GO) test -count=1 ./test/observe -run Onlookers/page -screenshot "$(CURDIR)/docs/status.png"

.tools/golangci-lint-%/golangci-lint:
	GOBIN="$(CURDIR)/$(@D)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*

.tools/apidiff-%/apidiff:
	GOBIN="$(CURDIR)/$(@D)" $(GO) install golang.org/x/exp/cmd/apidiff@$*
