FROM python:3.11-slim-bookworm

ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1 APOBIN_HOME=/var/lib/apobin NUMBA_CACHE_DIR=/var/cache/apobin

WORKDIR /src
COPY constraints.txt ./
# The default torch wheel brings gigabytes of CUDA, which the fits do not use.
RUN pip install --no-deps --index-url https://download.pytorch.org/whl/cpu torch==2.13.0
COPY . .
# hadolint ignore=DL3013
RUN pip install --constraint constraints.txt . \
    && useradd --create-home --uid 1000 apobin \
    && install -d -o apobin "$APOBIN_HOME" "$NUMBA_CACHE_DIR"

USER 1000
WORKDIR /home/apobin
RUN apobin compile

CMD ["apobin", "worker"]
