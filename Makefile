VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)/golangci-lint

.PHONY: soak fuzz build demo test lint generate check-generated clean
.NOTPARALLEL:

# A static binary, bin/vtpe.
build:
	@scripts/need build
	CGO_ENABLED=0 go build -trimpath -ldflags '-X main.version=$(VERSION)' -o bin/vtpe ./cmd/vtpe

demo: build
	@scripts/as-root bin/vtpe demo

# Every check. Test binaries run as root, since many use the real kernel. The
# end-to-end tests build their daemons, some with the race detector too, which the
# test cache cannot see into: hence -count=1. They mostly wait, so four run at once.
test: lint check-generated
	@scripts/need test interop guest
	go test -race -count=1 -parallel 4 -timeout 15m -exec '$(CURDIR)/scripts/as-root' ./...

# The fault test at length. `make soak SEED=7 SEEDS=1` repeats one run's faults.
SEED ?= 1
SEEDS ?= 12
soak:
	@scripts/need test
	go test -race -count=1 -parallel 2 -timeout 2h -v -exec '$(CURDIR)/scripts/as-root' ./tests \
		-run FaultsEndLikeAFreshStart -fault.seed $(SEED) -fault.seeds $(SEEDS) -fault.steps 500

# Every fuzz target, each for this long.
FUZZTIME ?= 30s
fuzz:
	@scripts/need build
	scripts/fuzz $(FUZZTIME)

# The table of docs/performance.md. ROWS chooses benchmarks by a pattern, as in
# ROWS='Reflect|Packets' or ROWS=/tenth, and SLOW=1 adds those that take long.
bench: build
	@scripts/need interop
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
	GOBIN='$(abspath $(@D))' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

clean:
	rm -rf bin
