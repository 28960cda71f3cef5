name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: ubuntu-latest, python: "3.11", versions: pinned, targets: lint test test-slow }
          - { system: ubuntu-latest, python: "3.11", versions: lowest, targets: test }
          - { system: ubuntu-latest, python: "3.14", versions: pinned, targets: test }
          - { system: macos-latest, python: "3.13", versions: pinned, targets: demo test }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    env:
      # torch without CUDA, as in the README.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v5
        with:
          # The compatibility tests take released commits from the history.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - if: matrix.versions == 'lowest'
        run: python .ci/lowest_versions.py > constraints.txt
      - run: make ${{ matrix.targets }}
