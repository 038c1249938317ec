# whyview for a team. docs/deployment.md explains it.
#
#   export WHYVIEW_TOKEN=$(openssl rand -hex 32) POSTGRES_PASSWORD=$(openssl rand -hex 16)
#   docker compose up --build                  # one worker on the CPU
#   docker compose --profile gpu up --build    # and one on an NVIDIA device
name: whyview

x-whyview: &whyview
  build: .
  user: "10001"
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    WHYVIEW_TOKEN: ${WHYVIEW_TOKEN:?Set WHYVIEW_TOKEN to a long random text}
    WHYVIEW_RECORDS_URL: postgresql://whyview:${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to letters and digits}@postgres:5432/whyview
    WHYVIEW_BROKER_URL: redis://redis:6379/0
    WHYVIEW_WORKSPACE: /workspace
    WHYVIEW_DATA_FOLDER: /data
    WHYVIEW_CORS_ORIGINS: ${WHYVIEW_CORS_ORIGINS:-}
  volumes:
    - workspace:/workspace
    - ${WHYVIEW_DATA:-data}:/data:ro
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

x-worker: &worker
  <<: *whyview
  # The API sets up the workspace. A worker never does.
  depends_on:
    api: {condition: service_healthy}
  healthcheck:
    test: [CMD, whyview, worker, --check]
    interval: 30s
    timeout: 30s
    start_period: 2m

services:
  api:
    <<: *whyview
    command: [whyview, serve, --host, 0.0.0.0, --port, "8000"]
    ports:
      - ${WHYVIEW_PUBLISH:-127.0.0.1:8000}:8000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=10)"]
      interval: 15s
      timeout: 15s
      start_period: 1m

  worker:
    <<: *worker
    command: [whyview, worker, --device, cpu]

  gpu-worker:
    <<: *worker
    profiles: [gpu]
    command: [whyview, worker, --device, "cuda:0"]
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: 1, capabilities: [gpu]}

  # Redis holds nothing that the records do not, so it needs no volume.
  redis:
    image: redis:7-bookworm
    user: redis
    restart: unless-stopped
    command: [redis-server, --save, "", --appendonly, "no"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
      timeout: 5s

  postgres:
    image: postgres:15-bookworm
    user: postgres
    restart: unless-stopped
    environment:
      POSTGRES_USER: whyview
      POSTGRES_DB: whyview
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to letters and digits}
    volumes:
      - records:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, whyview]
      interval: 5s
      timeout: 5s
      start_period: 30s

volumes:
  workspace:
  records:
  data:
