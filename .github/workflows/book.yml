name: Test and publish the book

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include: # The oldest and the newest Python that tools/environment.py accepts.
          - { system: ubuntu-24.04, python: "3.11", publishes: true }
          - { system: ubuntu-24.04, python: "3.14" }
          - { system: macos-15, python: "3.14" }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 90
    env:
      KP_PINNS_REQUIRE_BROWSER: "1" # The runner's image comes with Chromium or Chrome.
      KP_PINNS_REPOSITORY: ${{ github.server_url }}/${{ github.repository }} # Each page links to it.
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: requirements.txt
      - name: Name the browser, which is not on the PATH of a Mac
        if: runner.os == 'macOS'
        run: echo "KP_PINNS_CHROMIUM=/Applications/Google Chrome.app/Contents/MacOS/Google Chrome" >> "$GITHUB_ENV"
      - name: Fetch the wake data
        run: make data
      - name: Build the book and run the tests
        run: make test
      - if: matrix.publishes
        uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    if: github.ref == 'refs/heads/main' && github.event_name != 'pull_request'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    concurrency: pages
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
