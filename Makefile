PREFIX  ?= $(HOME)/.local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)

# Real Claudes and SSH servers make some packages slow on a small machine.
GOTEST = go test -race -timeout 40m

.PHONY: build deps test test-security lint install clean

build:
	CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)' -o bin/iris ./cmd/iris

deps:
	scripts/test-deps.sh

test: deps
	$(GOTEST) ./...

test-security: deps
	$(GOTEST) -run '^TestSecurity' ./...

lint:
	@unformatted=$$(gofmt -l $$(go list -f '{{.Dir}}/*.go' ./...)) && \
		{ [ -z "$$unformatted" ] || { printf 'run gofmt -w on:\n%s\n' "$$unformatted"; exit 1; }; }
	go vet ./...
	tools/golangci-lint.sh run

install: build
	install -d "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 bin/iris "$(DESTDIR)$(PREFIX)/bin/iris"

clean:
	rm -rf bin dist .tools/bin
