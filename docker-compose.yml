# `docker compose up` fits what is in ./data, or the release or catalog that .env names. See docs/survey.md.

x-apobin: &apobin
  # One image for every service, never pulled. `up` builds it only for a new version, or with --build: on some engines
  # each build gets a new id, even from the cache, and Compose would then replace the running workers.
  image: ${COMPOSE_PROJECT_NAME:-apobin}-apobin:0.6.1
  pull_policy: never
  init: true
  # Only to start: docker/as-owner changes to the user who owns this file.
  user: root
  environment: &environment
    APOBIN_DATABASE_URL: postgresql://apobin@postgres:5432/apobin
    PGPASSWORD: ${POSTGRES_PASSWORD:-apobin}
    APOBIN_BROKER_URL: redis://:${REDIS_PASSWORD:-apobin}@redis:6379/0
    APOBIN_MODEL: ${MODEL:-}
    APOBIN_ARCHIVE_URL: ${ARCHIVE_URL:-}
    APOBIN_CACHE_GB: ${CACHE_GB:-20}
    APOBIN_TIME_LIMIT: ${TIME_LIMIT:-600}
    APOBIN_COMPOSE: "1"
    USER: ${USER:-apobin}
    USER_ID: ${USER_ID:-}
    GROUP_ID: ${GROUP_ID:-}
  volumes:
    - &data ${DATA:-./data}:/data:ro
    - &home home:/var/lib/apobin
    - &owner ./docker-compose.yml:/etc/apobin/owner:ro

x-servers: &servers
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

x-often: &often
  interval: 30s
  start_period: 60s

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    command: ["postgres", "-c", "max_connections=500"]
    shm_size: 256mb
    environment:
      POSTGRES_USER: apobin
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-apobin}
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Without -h, the temporary server of the first start would pass.
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "apobin"]
      interval: 5s
      retries: 60

  redis:
    image: redis:7.2
    restart: unless-stopped
    # It keeps nothing: the scheduler refills it from PostgreSQL.
    command: ["redis-server", "--save", "", "--requirepass", "${REDIS_PASSWORD:-apobin}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-apobin}
    ports:
      - 127.0.0.1:${REDIS_PORT:-6379}:6379
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 12

  migrate:
    <<: *apobin
    build: .
    command: ["apobin", "migrate"]
    volumes:
      - *data
      - *home
      - *owner
      # Writable by root alone, who hands the folder to its user if Docker had to make it.
      - &new-data ${DATA:-./data}:/root/data
    environment:
      <<: *environment
      APOBIN_READER_PASSWORD: ${READER_PASSWORD:-reader}
    depends_on:
      postgres:
        condition: service_healthy

  intake:
    <<: *apobin
    restart: on-failure:3
    command:
      - sh
      - -c
      - |
        if [ -n "$$ASTROMETRY" ]; then
          set -- --astrometry "/data/$$ASTROMETRY"
        fi
        if [ -n "$$CATALOG" ]; then
          exec apobin enqueue "$$@" --new-only --allstar "/data/$$CATALOG" --mirror /data
        fi
        if [ -n "$$RELEASE" ]; then
          exec apobin enqueue "$$@" --new-only --release "$$RELEASE" --mirror /data
        fi
        exec apobin enqueue "$$@" --new-only --if-any /data
    environment:
      <<: *environment
      ASTROMETRY: ${ASTROMETRY:-}
      CATALOG: ${CATALOG:-}
      RELEASE: ${RELEASE:-}
      APOBIN_ALL_STARS: ${ALL_STARS:-0}
      APOBIN_ADAPT: ${ADAPT:-0}
    depends_on:
      migrate:
        condition: service_completed_successfully

  scheduler:
    <<: *apobin
    restart: unless-stopped
    command: ["apobin", "scheduler"]
    depends_on:
      <<: *servers
      # Without this, `up --wait` would take the intake's end for a failure.
      intake:
        condition: service_completed_successfully
        required: false
    healthcheck:
      <<: *often
      test: ["CMD", "apobin", "health"]

  worker:
    <<: *apobin
    restart: unless-stopped
    command: ["apobin", "worker"]
    environment:
      <<: *environment
      APOBIN_CONCURRENCY: ${CONCURRENCY:-}
    # A setting, since `up` would undo an earlier --scale.
    deploy:
      replicas: ${WORKERS:-1}
    # Enough for a running job to finish; one that is cut off runs again.
    stop_grace_period: 60s
    depends_on: *servers
    healthcheck:
      <<: *often
      test: ["CMD", "apobin", "health", "--worker"]

  # For commands: `docker compose run --rm cli status`. It depends on nothing, so it never restarts the others.
  cli:
    <<: *apobin
    profiles: [cli]
    # Only if no `up` has built the image yet.
    build: .
    entrypoint: ["as-owner", "apobin"]
    command: ["--help"]
    working_dir: /out
    environment:
      <<: *environment
      APOBIN_REVIEW_PORT: ${REVIEW_PORT:-8642}
    # For the review page, with `run --service-ports`.
    ports:
      - 127.0.0.1:${REVIEW_PORT:-8642}:${REVIEW_PORT:-8642}
    volumes:
      - *data
      - *home
      - *owner
      - *new-data
      - ${OUT:-./out}:/out

volumes:
  postgres:
  home:
