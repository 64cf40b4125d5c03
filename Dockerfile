# One image for each service: docker build --build-arg EXTRA=gateway .
# The base images exist for amd64 and arm64, and nothing here names a processor.

FROM python:3.11-trixie AS wheel
WORKDIR /source
COPY . .
RUN pip wheel --no-deps --wheel-dir /wheel .

FROM wheel AS installed
ARG EXTRA=all
RUN python -m venv --without-pip /opt/hotbed \
    && pip --python /opt/hotbed install --constraint constraints.txt "$(echo /wheel/*.whl)[$EXTRA]"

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
COPY --from=installed /opt/hotbed /opt/hotbed
ENV PATH=/opt/hotbed/bin:$PATH HOTBED_DATA=/data
USER 65534:65534
HEALTHCHECK --interval=15s --start-period=60s CMD ["python", "-m", "hotbed.supervision.health"]
ENTRYPOINT ["hotbed"]
