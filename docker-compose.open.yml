# Opens PostgreSQL and Redis to workers on other hosts. Compose refuses it until all three passwords are set.
# Without !override, which needs Compose 2.24.4, these ports would be added to the loopback ones and collide.

services:
  postgres:
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env before opening the ports}
    ports: !override
      - ${LISTEN_ADDRESS:?set it in .env to the address to listen on}:${POSTGRES_PORT:-5432}:5432

  redis:
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env before opening the ports}
    ports: !override
      - ${LISTEN_ADDRESS:?set it in .env to the address to listen on}:${REDIS_PORT:-6379}:6379

  migrate:
    environment:
      APOBIN_READER_PASSWORD: ${READER_PASSWORD:?set it in .env before opening the ports}
