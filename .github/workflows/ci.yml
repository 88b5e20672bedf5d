# The targets of .ci/run, a step for each.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    env:
      EXECUTED_NOTEBOOKS: ${{ github.workspace }}/build/notebooks
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0  # the version counts commits
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - name: Install the libraries that OVITO needs
        run: sudo apt-get update && sudo apt-get install -y libegl1 libopengl0
      - run: make .venv/.installed-viewers .venv/.installed-dev .venv/.installed-docs
      - run: make --jobs 2 lint demo
      - run: make test
      - run: make test-slow
      - run: make site
