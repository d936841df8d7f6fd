# One image for the scheduler, the workers and the job. From the repository's root:
#   docker build -f deploy/Dockerfile -t dhmm .
ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
COPY pyproject.toml README.md LICENSE /source/
COPY dhmm /source/dhmm
RUN python3 -m venv /opt/dhmm && /opt/dhmm/bin/pip install --no-cache-dir '/source[s3,dashboard]'

FROM python
COPY --from=build /opt/dhmm /opt/dhmm
RUN useradd --uid 10001 --home-dir /tmp --no-create-home dhmm
# Only /tmp is written to. Kernels are compiled there, for the processor that runs them.
ENV PATH=/opt/dhmm/bin:/usr/local/bin:/usr/bin:/bin \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/kernels \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
USER 10001:10001
WORKDIR /tmp
CMD ["dhmm", "--help"]
