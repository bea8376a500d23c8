# This workflow has not been run. Its Linux commands have been, by hand; docs/install.md says what else has.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Install LaTeX, without which the test of the tables is skipped
        run: >
          sudo apt-get update && sudo apt-get install -y --no-install-recommends
          texlive-latex-recommended texlive-fonts-recommended texlive-publishers
      - run: .ci/run

  oldest:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints-oldest.txt
      - run: make test-oldest

  newest:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.14"
      - run: python -m pip install -e ".[dask,test]"
      - run: python -m mccbench compile
      - run: python -m pytest -q -n 2 --dist worksteal

  without-make:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m pip install -c constraints.txt -e ".[dask,test]"
      - run: python -m mccbench compile
      - run: python -m pytest -q -n 2 --dist worksteal
      - run: python -m mccbench check
