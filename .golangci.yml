version: "2"

run:
  # The tests behind make test-apps, make check-deploy and make test-servers.
  build-tags: [apps, realtools, servers]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - misspell
    - nolintlint
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    # Imports point down: cmd > proxy > router > backend > topology > config > internal.
    depguard:
      rules:
        router:
          files: ["${base-path}/router/**", "!$test"]
          deny:
            - { pkg: github.com/slotway/slotway/proxy, desc: imports point down the layout }
        # Within the router, each package names the others that it may use. A feature
        # uses another only for the reason given.
        core:
          files: ["${base-path}/router/internal/core/**"]
          list-mode: lax
          deny: &router
            - { pkg: github.com/slotway/slotway/router, desc: see the rules for the router in .golangci.yml }
          allow:
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/keyscan
            - github.com/slotway/slotway/router/internal/sidekey
        fanout:
          files: ["${base-path}/router/internal/fanout/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/sidekey
        rights:
          files: ["${base-path}/router/internal/rights/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
        keylock:
          files: ["${base-path}/router/internal/keylock/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
        options:
          files: ["${base-path}/router/internal/options/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/sidekey
        crossslot:
          files: ["${base-path}/router/internal/crossslot/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/rights
            - github.com/slotway/slotway/router/internal/options
            - github.com/slotway/slotway/router/internal/combine
            - github.com/slotway/slotway/router/internal/dump
            - github.com/slotway/slotway/router/internal/sidekey
        blocking:
          files: ["${base-path}/router/internal/blocking/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/rights
            - github.com/slotway/slotway/router/internal/options
            - github.com/slotway/slotway/router/internal/sidekey
        pubsub:
          files: ["${base-path}/router/internal/pubsub/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/fanout
        scripts:
          files: ["${base-path}/router/internal/scripts/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/fanout
            - github.com/slotway/slotway/router/internal/keylock
        tracking:
          files: ["${base-path}/router/internal/tracking/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/sidekey
        transaction:
          files: ["${base-path}/router/internal/transaction/**"]
          list-mode: lax
          deny: *router
          allow:
            - github.com/slotway/slotway/router/internal/core
            - github.com/slotway/slotway/router/internal/outcome
            - github.com/slotway/slotway/router/internal/rights
            - github.com/slotway/slotway/router/internal/keylock
            - github.com/slotway/slotway/router/internal/keyscan
            - github.com/slotway/slotway/router/internal/scripts # a transaction cannot be repeated, so its scripts must be ready to run
        helpers:
          files: ["${base-path}/router/internal/{combine,dump,keyscan,outcome,sidekey}/**"]
          list-mode: lax
          deny: *router
        backend:
          files: ["${base-path}/backend/**", "!$test"]
          deny:
            - { pkg: github.com/slotway/slotway/proxy, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/router, desc: imports point down the layout }
        topology:
          files: ["${base-path}/topology/**", "!$test"]
          deny:
            - { pkg: github.com/slotway/slotway/proxy, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/router, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/backend, desc: imports point down the layout }
        config:
          files: ["${base-path}/config/**", "!$test"]
          deny:
            - { pkg: github.com/slotway/slotway/proxy, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/router, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/backend, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/topology, desc: imports point down the layout }
        internal:
          files: ["${base-path}/internal/**", "!$test"]
          deny:
            - { pkg: github.com/slotway/slotway/proxy, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/router, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/backend, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/topology, desc: imports point down the layout }
            - { pkg: github.com/slotway/slotway/config, desc: imports point down the layout }
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Its successor, CLUSTER SHARDS, is missing from Redis 6.2.
      - linters: [staticcheck]
        text: "SA1019: .*ClusterSlots"

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [github.com/slotway/slotway]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
