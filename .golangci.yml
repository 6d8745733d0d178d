version: "2"

linters:
  default: standard
  enable:
    - asciicheck
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocritic
    - gosec
    - intrange
    - lll
    - misspell
    - nilerr
    - nilnil
    - nolintlint
    - predeclared
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    lll:
      line-length: 120
      tab-width: 4
    misspell:
      ignore-rules: [cancelled, cancelling]
    nolintlint:
      require-explanation: true
      require-specific: true
    gosec:
      excludes:
        # Running the operator's commands, opening the operator's files and calling the
        # operator's URLs is this program's job.
        - G107
        - G204
        - G304
        - G702
        - G703
        - G704
        - G115 # every conversion is flagged, bounded or not
        - G404 # jitter and simulations need no secure randomness
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests and mocks make up credentials, write scripts and play the impostor.
      - path: (_test\.go$|/mock[a-z]+/)
        linters: [gosec]
        text: G(101|112|302|306|402|504|705)

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/bwaa-net/bwaa]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
