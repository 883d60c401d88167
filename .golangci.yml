version: "2"

run:
  tests: true
  allow-parallel-runners: true

linters:
  default: none
  enable:
    - depguard
    - errcheck
    - errorlint
    - govet
    - ineffassign
    - misspell
    - revive
    - staticcheck
    - unconvert
    - unused
  settings:
    # Imports run downwards only. The layers are listed from the bottom up, and each may
    # import itself and those before it. Tests may import anything.
    depguard:
      rules:
        base:
          files: ["**/internal/base/**", "!$test"]
          list-mode: lax
          deny: &others [{pkg: github.com/iris-teams/iris/, desc: "imports run downwards; see docs/architecture.md"}]
          allow: [&sql github.com/iris-teams/iris/migrations, &base github.com/iris-teams/iris/internal/base]
        claude:
          files: ["**/internal/claude/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, &claude github.com/iris-teams/iris/internal/claude]
        pkg:
          files: ["**/pkg/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, &pkg github.com/iris-teams/iris/pkg]
        config:
          files: ["**/internal/config/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, &config github.com/iris-teams/iris/internal/config]
        observe:
          files: ["**/internal/observe/**", "!$test", "!**/monitortest/**"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, &observe github.com/iris-teams/iris/internal/observe]
        trust:
          files: ["**/internal/trust/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, &trust github.com/iris-teams/iris/internal/trust]
        upstream:
          files: ["**/internal/upstream/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, *trust, &upstream github.com/iris-teams/iris/internal/upstream]
        host:
          files: ["**/internal/host/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, *trust, *upstream, &host github.com/iris-teams/iris/internal/host]
        guard:
          files: ["**/internal/guard/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, *trust, *upstream, *host, &guard github.com/iris-teams/iris/internal/guard]
        wire:
          files: ["**/internal/wire/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, *trust, *upstream, *host, *guard, &wire github.com/iris-teams/iris/internal/wire]
        ops:
          files: ["**/internal/ops/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, *trust, *upstream, *host, *guard, *wire, &ops github.com/iris-teams/iris/internal/ops]
        api:
          files: ["**/internal/api/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, *trust, *upstream, *host, *guard, *wire, *ops, &api github.com/iris-teams/iris/internal/api]
        terminal:
          files: ["**/internal/terminal/**", "!$test"]
          list-mode: lax
          deny: *others
          # It is a client, so of the layers below it knows no server.
          allow: [*base, *wire, github.com/iris-teams/iris/pkg/access, github.com/iris-teams/iris/internal/observe/events,
            github.com/iris-teams/iris/internal/guard/consent, github.com/iris-teams/iris/internal/guard/shape,
            github.com/iris-teams/iris/internal/api/apiclient, &terminal github.com/iris-teams/iris/internal/terminal]
        daemon:
          files: ["**/internal/daemon/**", "!$test"]
          list-mode: lax
          deny: *others
          allow: [*sql, *base, *claude, *pkg, *config, *observe, *trust, *upstream, *host, *guard, *wire, *ops, *api, *terminal, &daemon github.com/iris-teams/iris/internal/daemon]
        in-no-layer:
          files: ["**/internal/**", "!**/internal/{base,claude,config,observe,trust,upstream,host,guard,wire,ops,api,terminal,daemon,testbed}/**"]
          list-mode: lax
          deny: *others
  exclusions:
    presets:
      - std-error-handling # Close, Flush, Remove and printing

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
