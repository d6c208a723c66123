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
