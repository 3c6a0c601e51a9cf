VERSION ?= $(shell scripts/version)
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)/golangci-lint

# Without cgo the binary is static, and with -trimpath it is the same in any directory. The tools, the linters,
# the daemon and its package then share one compilation of each package. Only the race detector needs another.
export CGO_ENABLED := 0
export GOFLAGS := $(shell go env GOFLAGS 2>/dev/null) -trimpath

# Tests that hash passwords or type-check the source would spend most of their time in the race detector.
UNRACED := -gcflags=golang.org/x/crypto/blowfish=-race=false -gcflags=go/...=-race=false
RACE_TEST := CGO_ENABLED=1 go test -race $(UNRACED) -vet=off -count=1 -exec '$(CURDIR)/scripts/as-root'

.PHONY: build package demo test test-tools soak fuzz bench lint generate check-generated clean
.NOTPARALLEL:

# A static binary, bin/vtpe.
build:
	@scripts/need build
	go build -ldflags '-X main.version=$(VERSION)' -o bin/vtpe ./cmd/vtpe

# A static binary and a .deb for each architecture, in dist/.
ARCH := amd64 arm64
package:
	@scripts/need build package
	rm -rf dist
	scripts/package dist '$(VERSION)' $(ARCH)

demo: build
	@scripts/as-root bin/vtpe demo

# Every check. Test binaries run as root, since many use the real kernel. The
# end-to-end tests build their daemons, some with the race detector too, which the
# test cache cannot see into: hence -count=1. They mostly wait, so four run at once.
# It ends with the tests that were skipped, and where CI=true fails if one ought to have run.
test: private SHELL := bash
test: private .SHELLFLAGS := -o pipefail -c
test: test-tools lint check-generated
	$(RACE_TEST) -json -parallel 4 -timeout 30m ./... | go run ./tests/internal/testreport

test-tools:
	@scripts/need build generate package test interop guest

# The random networks, the fault test and the host test at length. `make soak SEED=7 SEEDS=1 NETWORKS=1` repeats one run's faults.
SEED ?= 1
SEEDS ?= 12
NETWORKS ?= 2000
soak:
	@scripts/need test interop
	go test -timeout 2h ./bgp -run RandomNetworks -network.seed $(SEED) -network.seeds $(NETWORKS)
	$(RACE_TEST) -parallel 2 -timeout 2h -v ./tests \
		-run FaultsEndLikeAFreshStart -fault.seed $(SEED) -fault.seeds $(SEEDS) -fault.steps 500
	$(RACE_TEST) -parallel 2 -timeout 2h -v ./tests -run OrdinaryHosts -host.seed $(SEED) -host.seeds $(SEEDS)

# Every fuzz target, each for this long.
FUZZTIME ?= 30s
fuzz:
	@scripts/need build
	scripts/fuzz $(FUZZTIME)

# The table of docs/performance.md. ROWS chooses benchmarks by a pattern, as in
# ROWS='Reflect|Packets' or ROWS=/tenth, and SLOW=1 adds those that take long.
bench: build
	@scripts/need interop
	$(if $(ROWS),,go test -count=1 ./bgp/l3vpn -run LargeReimport -reimport.routes 1000000)
	go test -exec '$(CURDIR)/scripts/as-root' -timeout 1h ./tests/bench -bench '$(or $(ROWS),.)' -benchtime 1x $(if $(SLOW),-slow)

lint: $(LINT)
	go vet ./...
	$(LINT) run ./...

generate:
	@scripts/need build generate
	go generate ./...

check-generated:
	@scripts/need build generate test
	@scripts/check-generated

# Installed by version, so that its dependencies stay out of go.mod.
$(LINT):
	@scripts/need build
	GOBIN='$(abspath $(@D))' go install -ldflags=-s github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

clean:
	rm -rf bin dist
