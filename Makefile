# Further targets live in mk/*.mk.
GO ?= go
GOLANGCI_LINT_VERSION := v2.15.0
GOLANGCI_LINT ?= .tools/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
# Most tests wait on servers, so more of them run at once than there are CPUs.
TEST_FLAGS ?= -race -count=1 -parallel 4 -timeout 15m
PACKAGES ?= ./...

.PHONY: build run test lint server

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/slotway ./cmd/slotway

# make run ARGS='--shards 5 --cross-slot emulate'
run: build server
	@exec bin/slotway dev $(ARGS)

test: server
	$(GO) test $(TEST_FLAGS) $(PACKAGES)

lint: $(GOLANGCI_LINT)
	$(GOLANGCI_LINT) run $(PACKAGES)

server:
	@scripts/install-server.sh

.tools/golangci-lint-%/golangci-lint:
	GOBIN="$(CURDIR)/$(@D)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*

-include $(wildcard mk/*.mk)
