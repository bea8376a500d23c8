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
