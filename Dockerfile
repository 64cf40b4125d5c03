# One image for each service: docker build --build-arg EXTRA=gateway .
# The base images exist for amd64, arm64 and armv7, and nothing here names a processor.

FROM python:3.11-trixie AS compiled
WORKDIR /source
COPY . .
RUN pip wheel --no-deps --wheel-dir /wheel .

# To compile nothing, give a folder with a release's wheel: --build-context wheel=FOLDER
FROM scratch AS wheel
COPY --from=compiled /wheel /

# The libraries come with an empty hotbed, so that new code alone does not install them again.
FROM python:3.11-trixie AS empty
WORKDIR /source
COPY pyproject.toml ./
RUN touch README.md && mkdir cli kernel proto simulator services \
    && (cd services && mkdir auth farm files gateway metadata motion slicer) \
    && SOURCE_DATE_EPOCH=1000000000 pip wheel --no-deps --wheel-dir /wheel .

FROM python:3.11-trixie AS libraries
COPY --from=empty /wheel /wheel
COPY constraints.txt /
ARG EXTRA=all
RUN if [ "$(getconf LONG_BIT)" = 64 ]; then EXTRA=$EXTRA,uvloop; fi \
    && python -m venv --without-pip /opt/hotbed \
    && pip --python /opt/hotbed install -c /constraints.txt "$(echo /wheel/*.whl)[$EXTRA]"

FROM python:3.11-trixie AS installed
RUN --mount=from=wheel,target=/wheel python -m venv --without-pip /opt/hotbed \
    && pip --python /opt/hotbed install --no-deps /wheel/hotbed-*.whl

FROM python:3.11-slim-trixie
ARG DEBIAN_PACKAGES=""
RUN if [ -n "$DEBIAN_PACKAGES" ]; then \
        apt-get update \
        && apt-get install --yes --no-install-recommends $DEBIAN_PACKAGES \
        && rm -rf /var/lib/apt/lists; \
    fi
# A new volume takes the owner of the folder that it is first mounted on.
RUN mkdir /data && cd /data \
    && mkdir -p auth farm files nats printers objects secrets/grafana secrets/prometheus secrets/s3 \
    && for name in auth cli farm files gateway metadata network slicer nats; do mkdir -p "bus/$name"; done \
    && chown -R 65534:65534 /data
COPY --from=libraries /opt/hotbed /opt/hotbed
COPY --from=installed /opt/hotbed /opt/hotbed
ENV PATH=/opt/hotbed/bin:$PATH HOTBED_DATA=/data
USER 65534:65534
HEALTHCHECK --interval=15s --start-period=60s CMD ["python", "-m", "hotbed.supervision.health"]
ENTRYPOINT ["hotbed"]
