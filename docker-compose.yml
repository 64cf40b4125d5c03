# A farm's server. docs/guides/deploy.md explains it; your own settings go into hotbed.env.
name: hotbed

x-confined: &confined
  user: "65534:65534"
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local, options: {max-size: 5m, max-file: "2"}}
  depends_on:
    hotbed: {condition: service_completed_successfully}

x-service: &service
  <<: *confined
  env_file: [deploy/defaults.env, {path: hotbed.env, required: false}]

services:
  # Makes every key at the start. It is also the shell: docker compose run --rm hotbed status
  hotbed:
    <<: *service
    build: {context: ., args: {EXTRA: "auth,files"}}
    command: [init, --containers]
    restart: "no"
    depends_on: {}
    healthcheck: {disable: true}
    uts: host
    volumes:
      - auth:/data/auth
      - farm:/data/farm
      - files:/data/files
      - nats:/data/nats
      - objects:/data/objects
      - sims:/data/printers
      - key-auth:/data/bus/auth
      - key-cli:/data/bus/cli
      - key-farm:/data/bus/farm
      - key-files:/data/bus/files
      - key-gateway:/data/bus/gateway
      - key-metadata:/data/bus/metadata
      - key-network:/data/bus/network
      - key-slicer:/data/bus/slicer
      - key-nats:/data/bus/nats
      - key-grafana:/data/secrets/grafana
      - key-prometheus:/data/secrets/prometheus
      - key-s3:/data/secrets/s3

  nats:
    <<: *confined
    image: nats:2.11-alpine
    command: [--config, /data/bus/nats/nats.conf, --http_port, "8222"]
    ports: ["4222:4222"]
    volumes: ["nats:/data/nats", "key-nats:/data/bus/nats:ro"]
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:8222/healthz"]

  gateway:
    <<: *service
    build: {context: ., args: {EXTRA: gateway}}
    command: [serve, gateway]
    uts: host  # so that it answers to this machine's name
    ports: ["7125-7157:7125-7157"]
    volumes: ["key-gateway:/data/bus/gateway:ro"]

  auth:
    <<: *service
    build: {context: ., args: {EXTRA: auth}}
    command: [serve, auth]
    uts: host  # a new node is told to find the bus by this machine's name
    volumes:
      - auth:/data/auth
      - key-auth:/data/bus/auth:ro
      - key-prometheus:/data/secrets/prometheus

  farm:
    <<: *service
    build: {context: ., args: {EXTRA: "farm,spoolman,notifiers,mqtt", DEBIAN_PACKAGES: ffmpeg}}
    command: [serve, farm]
    environment: {HOTBED_PRINTERS: "{}"}  # a printer that only has a port is none of the farm's yet
    volumes: ["farm:/data/farm", "key-farm:/data/bus/farm:ro"]

  files:
    <<: *service
    build: {context: ., args: {EXTRA: files}}
    command: [serve, files]
    volumes: ["files:/data/files", "key-files:/data/bus/files:ro", "key-s3:/data/secrets/s3:ro"]

  metadata:
    <<: *service
    build: {context: ., args: {EXTRA: metadata}}
    command: [serve, metadata]
    volumes: ["key-metadata:/data/bus/metadata:ro"]

  slicer:
    <<: *service
    build: {context: ., args: {EXTRA: slicer, DEBIAN_PACKAGES: "${SLICERS:-cura-engine}"}}
    command: [serve, slicer]
    volumes: ["key-slicer:/data/bus/slicer:ro"]

  network:
    <<: *service
    build: {context: ., args: {EXTRA: network}}
    command: [serve, network]
    volumes: ["network:/data/printers", "key-network:/data/bus/network:ro"]

  sims:
    <<: *service
    profiles: [sim]
    build: {context: ., args: {EXTRA: motion}}
    command: [up, --printers-only, --sim, "2", --sim-marlin, "1"]
    volumes: ["sims:/data/printers", "key-cli:/data/bus/cli:ro"]

  s3:
    <<: *confined
    image: pgsty/minio:RELEASE.2026-08-04T00-00-00Z
    command: [server, --address, ":9000", --certs-dir, /tmp/certs, /data/objects/drive]
    environment:
      MINIO_ROOT_USER: hotbed
      MINIO_ROOT_PASSWORD_FILE: /data/secrets/s3/password
      MINIO_BROWSER: "off"
      MINIO_UPDATE: "off"
      MC_CONFIG_DIR: /tmp/mc
    volumes: ["objects:/data/objects", "key-s3:/data/secrets/s3:ro"]
    healthcheck:
      test: [CMD, mc, ready, local]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=5GB
      - --web.listen-address=0.0.0.0:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
      - key-prometheus:/data/secrets/prometheus:ro
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.3.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /data/secrets/grafana/password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/farm.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["3000:3000"]
    volumes:
      - ./deploy/grafana:/etc/grafana/provisioning:ro
      - grafana:/var/lib/grafana
      - key-grafana:/data/secrets/grafana:ro
    healthcheck:
      test: [CMD, wget, -qO-, "http://127.0.0.1:3000/api/health"]

volumes:
  auth:
  farm:
  files:
  grafana:
  nats:
  network:
  objects:
  prometheus:
  sims:
  key-auth:
  key-cli:
  key-farm:
  key-files:
  key-gateway:
  key-grafana:
  key-metadata:
  key-nats:
  key-network:
  key-prometheus:
  key-s3:
  key-slicer:
