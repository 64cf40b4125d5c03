# A tag such as v1.2.0 makes a release that nobody has to compile. See docs/internals/releasing.md.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  version:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - name: The tag must be the version in pyproject.toml
        run: grep -Fx "version = \"${GITHUB_REF_NAME#v}\"" pyproject.toml

  # Each is built on the Debian that has that Python, as Raspberry Pi OS does.
  wheels:
    needs: version
    runs-on: ${{ matrix.processor.runner }}
    strategy:
      matrix:
        python: [3.11-bookworm, 3.13-trixie]
        processor:
          - {name: amd64, platform: linux/amd64, runner: ubuntu-24.04, extras: "motion,uvloop"}
          - {name: arm64, platform: linux/arm64, runner: ubuntu-24.04-arm, extras: "motion,uvloop"}
          - {name: armv7, platform: linux/arm/v7, runner: ubuntu-24.04, extras: motion}
    env:
      BUNDLE: hotbed-node-${{ matrix.processor.name }}-${{ matrix.python }}
    steps:
      - uses: actions/checkout@v4
      - uses: docker/setup-qemu-action@v3
      - name: Build hotbed and all that a node needs, and install them with no compiler
        env:
          PLATFORM: ${{ matrix.processor.platform }}
          PYTHON: ${{ matrix.python }}
          EXTRAS: ${{ matrix.processor.extras }}
        run: |
          mkdir dist
          inside=(docker run --rm --platform "$PLATFORM" --volume "$PWD:/source" --workdir /source)
          "${inside[@]}" "python:$PYTHON" pip wheel -c constraints.txt -w "$BUNDLE" ".[$EXTRAS]"
          "${inside[@]}" "python:${PYTHON/-/-slim-}" sh -c \
            "pip install --no-index --find-links $BUNDLE 'hotbed[$EXTRAS]' && hotbed node --help"
          cp "$BUNDLE"/hotbed-*.whl dist/
          tar -cf "dist/$BUNDLE.tar" "$BUNDLE"
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ env.BUNDLE }}
          path: dist/

  images:
    needs: version
    if: vars.IMAGE_REGISTRY != ''
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      packages: write
    strategy:
      matrix:
        include:
          - {name: node, extra: motion, debian: libnss-mdns, platforms: "linux/amd64,linux/arm64,linux/arm/v7"}
          - {name: server, extra: all, debian: cura-engine ffmpeg, platforms: "linux/amd64,linux/arm64"}
    steps:
      - uses: actions/checkout@v4
      - uses: docker/setup-qemu-action@v3
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ${{ vars.IMAGE_REGISTRY }}
          username: ${{ vars.IMAGE_USER || github.actor }}
          password: ${{ secrets.IMAGE_TOKEN || github.token }}
      - name: An image's name must be in lower case
        env:
          OWNER: ${{ vars.IMAGE_OWNER || github.repository_owner }}
        run: echo "IMAGE_OWNER=${OWNER,,}" >> "$GITHUB_ENV"
      - uses: docker/build-push-action@v6
        with:
          context: .
          platforms: ${{ matrix.platforms }}
          build-args: |
            EXTRA=${{ matrix.extra }}
            DEBIAN_PACKAGES=${{ matrix.debian }}
          tags: ${{ vars.IMAGE_REGISTRY }}/${{ env.IMAGE_OWNER }}/hotbed-${{ matrix.name }}:${{ github.ref_name }}
          push: true

  publish:
    needs: [wheels, images]
    if: ${{ !cancelled() && needs.wheels.result == 'success' && needs.images.result != 'failure' }}
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: hotbed-node-*
          path: dist
          merge-multiple: true
      - env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes dist/*
