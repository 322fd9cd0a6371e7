# Copy .env.example to .env and fill it in first.

x-store: &store
  NOTMF_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env, as .env.example shows}@redis:6379/0

x-notmf: &notmf
  build:
    context: .
    dockerfile: docker/Dockerfile
  depends_on:
    redis:
      condition: service_healthy
  init: true
  restart: unless-stopped
  stop_grace_period: 30s

services:
  api:
    <<: *notmf
    command: [serve, --no-fit-worker]
    environment:
      <<: *store
      NOTMF_WRITE_KEYS: ${NOTMF_WRITE_KEYS:?set it in .env, as .env.example shows}
      NOTMF_READ_KEYS: ${NOTMF_READ_KEYS:-}
      NOTMF_CORS_ORIGINS: ${NOTMF_CORS_ORIGINS:-}
      NOTMF_WEBHOOKS: ${NOTMF_WEBHOOKS:-}
      NOTMF_WEBHOOK_SECRET: ${NOTMF_WEBHOOK_SECRET:-}
      NOTMF_BASEMAP_URL: ${NOTMF_BASEMAP_URL:-}
      NOTMF_BASEMAP_ATTRIBUTION: ${NOTMF_BASEMAP_ATTRIBUTION:-}
    ports:
      - "${PUBLISH_AT:-127.0.0.1:8000}:8000"

  worker:
    <<: *notmf
    command: [worker]
    environment: *store
    healthcheck:
      disable: true # The image's check asks the API, which this container does not run.

  # docker compose --profile feed up. Its source and flags are in .env.
  feed:
    <<: *notmf
    profiles: [feed]
    command: feed --network ${FEED_NETWORK:-city} ${FEED_OPTIONS:-}
    depends_on: [api]
    env_file:
      - path: feed.env # Headers, passwords and Kafka's settings.
        required: false
    environment:
      NOTMF_URL: http://api:8000
      NOTMF_KEY: ${FEED_KEY:-${NOTMF_WRITE_KEYS}}
      NOTMF_FEED_SOURCE: ${NOTMF_FEED_SOURCE:-}
    volumes:
      - feed-data:/data
    healthcheck:
      disable: true

  redis:
    image: redis:7.4-alpine
    command: >-
      redis-server
      --requirepass "${REDIS_PASSWORD:?set it in .env, as .env.example shows}"
      --maxmemory-policy noeviction
      --appendonly yes
      --appendfsync always
      --save ""
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes:
      - redis-data:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 5m # Loading a long history takes a while.
    restart: unless-stopped

volumes:
  feed-data:
  redis-data:
