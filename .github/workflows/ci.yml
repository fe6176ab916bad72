name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15]
        node: [20, 24]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      - run: npm ci
      - run: npm run lint
        if: matrix.os == 'ubuntu-24.04'
      - run: npm test
      - run: npm run test:package
      - run: npm run bench

  tarball:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - uses: actions/cache@v4
        with:
          path: ~/.cache/ecn-rtp
          key: tools-${{ hashFiles('scripts/tools.mjs', 'scripts/prebuilds.mjs') }}
      - run: sudo apt-get update
      - run: sudo apt-get install -y llvm musl qemu-user libc6-arm64-cross libstdc++6-arm64-cross
      - run: npm ci
      - run: npm run test:release
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: release/*.tgz
          if-no-files-found: error

  # The cross-compiled files, on the systems they are for.
  prebuilds:
    needs: tarball
    strategy:
      fail-fast: false
      matrix:
        include:
          - os: macos-15
          - os: macos-15
            architecture: x64
          - os: ubuntu-24.04-arm
          - os: ubuntu-24.04
            image: node:22-alpine
          - os: ubuntu-24.04-arm
            image: node:22-alpine
    runs-on: ${{ matrix.os }}
    timeout-minutes: 15
    env:
      TRY: npm install --ignore-scripts ./ecn-rtp-*.tgz && npx --no ecn-rtp demo
    steps:
      - uses: actions/setup-node@v4
        with:
          node-version: 22
          architecture: ${{ matrix.architecture }}
      - uses: actions/download-artifact@v4
        with:
          name: tarball
      - run: sh -c "$TRY"
        if: ${{ !matrix.image }}
      - run: docker run --rm --volume "$PWD:/try" --workdir /try ${{ matrix.image }} sh -c "$TRY"
        if: ${{ matrix.image }}
