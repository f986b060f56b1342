format: jb-book
root: book/index
parts:
  - chapters:
      - file: notebooks/verdicts
  - caption: Learn it
    chapters:
      - file: notebooks/equations
      - file: notebooks/pinns
      - file: notebooks/kernel_packets
      - file: notebooks/floating_point
      - file: notebooks/kernel_norm
      - file: notebooks/stability
  - caption: Check it
    chapters:
      - file: book/protocol
      - file: notebooks/stiff
      - file: notebooks/helmholtz
      - file: notebooks/lqg
      - file: notebooks/navier_stokes
      - file: notebooks/inverse_timing
      - file: book/errata
      - file: notebooks/hjb
      - file: notebooks/beyond
      - file: notebooks/benchmarks
  - caption: Use it
    chapters:
      - file: notebooks/existing_pinn
      - file: notebooks/choosing
  - caption: The solver
    chapters:
      - file: notebooks/first_problem
      - file: notebooks/trust
      - file: notebooks/ring_and_shock
      - file: notebooks/measurements
      - file: notebooks/noise_and_priors
      - file: notebooks/domains
      - file: notebooks/public
  - caption: Reference
    chapters:
      - file: book/paper_map
      - file: book/notation
      - file: docs/losses
      - file: docs/solver
      - file: docs/spectral
      - file: docs/observations
      - file: docs/shapes
      - file: docs/core
      - file: book/api
      - file: docs/reproducing
      - file: docs/benchmarking
      - file: docs/scoreboard
      - file: docs/formats
      - file: docs/architecture
      - file: docs/building
      - file: book/status
      - file: book/bibliography
