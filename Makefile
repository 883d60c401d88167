PREFIX    ?= $(HOME)/.local
VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
BIN       ?= bin
DIST      ?= dist
# The release that some benchmarks compare with: the first in releases.txt.
RELEASE   ?= $(shell awk '/^[A-Za-z0-9]/ { print $$1; exit }' releases.txt)
FUZZTIME  ?= 1m
# TAGS=pkcs11 adds the keystore of that name, and FIPS=1 uses Go's FIPS 140 module.
TAGS      ?=
FIPS      ?=

# Every release binary is built this way, so they share one build cache.
GOBUILD = CGO_ENABLED=$(if $(findstring pkcs11,$(TAGS)),1,0) $(if $(filter 1,$(FIPS)),GOFIPS140=v1.0.0) \
	go build -tags '$(TAGS)' -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
# Real Claudes and SSH servers make some packages slow on a small machine.
GOTEST = go test -timeout 40m -parallel 4
# The tests in e2e drive a built binary, which has the race detector only with IRIS_RACE=1.
PACKAGES = ./cmd/... ./internal/... ./migrations/... ./pkg/...

.PHONY: build install dist demo demo-dashboard deps check compat release-binary test test-scripts test-security test-claude test-arm64 test-spire test-collector test-pkcs11 test-fips bench soak lint lint-scripts clean

build:
	$(GOBUILD) -o "$(BIN)/iris" ./cmd/iris

install: build
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 "$(BIN)/iris" "$(DESTDIR)$(PREFIX)/bin/iris"

dist: build
	for platform in $(PLATFORMS); do \
		GOOS=$${platform%/*} GOARCH=$${platform#*/} $(GOBUILD) -o "$(BIN)/$$platform/" ./cmd/iris || exit; \
	done
	scripts/package.sh "$(VERSION)" "$(BIN)" "$(DIST)" $(PLATFORMS)

demo demo-dashboard: build
	@$(GOBUILD) -o "$(BIN)/demo/" ./internal/testbed/demo ./internal/testbed/standin
	@scripts/demo.sh "$(BIN)" $(if $(filter demo-dashboard,$@),-dashboard)

deps:
	scripts/test-deps.sh

# -short skips each test that runs another program or a built binary.
check: lint
	go test -short $(PACKAGES)

compat: deps
	go test -count=1 ./e2e/compat

test: deps
	$(GOTEST) -race $(PACKAGES)
	$(GOTEST) -race -tags pkcs11 -run PKCS11 ./pkg/keystore
	$(GOTEST) ./e2e/...

# These need only git and the system's own tools, so they also run on a Mac.
test-scripts:
	go test -count=1 ./internal/host ./internal/host/script ./internal/host/inbox ./internal/host/project ./internal/host/jobs
	go test -count=1 -run 'ScriptLine|HostScripts' ./pkg/tunnel ./e2e

test-security: deps
	tests=$$(scripts/security-scenario.sh "$$SCENARIO") && $(GOTEST) -run "$$tests" ./...

# VERSION is Claude Code's here, so its default, which is iris's own, won't do.
test-claude: deps
	scripts/test-claude.sh "$(if $(filter file,$(origin VERSION)),,$(VERSION))"

test-arm64:
	go test -tags qemu -timeout 20m ./e2e -run Arm64

test-spire:
	scripts/test-spire.sh

test-collector: deps
	CGO_ENABLED=0 go build -C tools/collector -trimpath -o "$(abspath $(BIN))/collector" .
	IRIS_COLLECTOR="$(abspath $(BIN))/collector" go test -count=1 -run OneTraceFollowsAChain ./e2e

test-pkcs11: deps
	$(MAKE) build TAGS=pkcs11 BIN="$(BIN)/pkcs11"
	IRIS_TEST_BINARY="$(abspath $(BIN))/pkcs11/iris" go test -count=1 -tags special -run PKCS11 ./e2e/builds

test-fips: deps
	$(MAKE) build FIPS=1 BIN="$(BIN)/fips"
	IRIS_TEST_BINARY="$(abspath $(BIN))/fips/iris" go test -count=1 -tags special -run FIPS ./e2e/builds

release-binary:
	mkdir -p "$(BIN)/release"
	built=$$(scripts/build-release.sh "$(RELEASE)") && install -m 755 "$$built/iris" "$(BIN)/release/iris"

bench: deps build release-binary
	go test -run '^$$' -bench . -benchtime 1x -timeout 30m ./e2e/bench
	go test -run '^$$' -bench Lockdown -benchtime 5x ./e2e
	go test -run '^$$' -bench Million -benchtime 5x -timeout 30m ./pkg/audit

soak: deps
	IRIS_SOAK=1 go test -count=1 -timeout 2h -run '^TestFault' ./e2e/...
	scripts/fuzz.sh $(FUZZTIME)

lint:
	@unformatted=$$(gofmt -l $$(go list -f '{{.Dir}}/*.go' ./...)) && \
		{ [ -z "$$unformatted" ] || { printf 'run gofmt -w on:\n%s\n' "$$unformatted"; exit 1; }; }
	go vet ./...
	tools/golangci-lint.sh run
	tools/pinned.sh actionlint .github/workflows/*.yml

lint-scripts: deps
	scripts/lint-scripts.sh

clean:
	rm -rf bin dist .tools/bin
