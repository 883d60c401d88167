name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # scripts/test-deps.sh installs Debian's packages, as root. Some tests mount
    # file systems in namespaces of their own, which takes privileges, and some
    # wait for orphaned processes to be reaped, which takes an init.
    container:
      image: debian:12
      options: --privileged --init
    steps:
      - name: Install git, make and a C compiler for the race detector
        run: |
          apt-get update -qq
          apt-get install -y -qq --no-install-recommends ca-certificates gcc git libc6-dev make
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # earlier releases are built from the history
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version-file: go.mod
      - uses: actions/setup-node@v5
        with:
          node-version: 22 # Debian's is too old for the MCP conformance suite
      - run: .ci/run

  # Most tests that run real programs are written for Debian. macOS runs the rest, and
  # the scripts that iris sends to a host, under its own bash 3.2 and BSD tools.
  macos:
    runs-on: macos-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version-file: go.mod
      - run: make build
      - run: bin/iris version
      - run: make check
      - run: make test-scripts
