x-notmf: &notmf
  build:
    context: .
    dockerfile: docker/Dockerfile
  environment:
    NOTMF_REDIS_URL: redis://redis:6379/0
  depends_on:
    redis:
      condition: service_healthy
  init: true
  restart: unless-stopped

services:
  api:
    <<: *notmf
    command: [serve, --no-fit-worker]
    ports:
      - "127.0.0.1:${NOTMF_PORT:-8000}:8000"

  worker:
    <<: *notmf
    command: [worker]
    healthcheck:
      disable: true # The image's check asks the API, which this container does not run.

  redis:
    image: redis:7.4-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, ""]
    volumes:
      - redis-data:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 5m # Loading a long history takes a while.
    restart: unless-stopped

volumes:
  redis-data:
