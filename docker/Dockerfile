# From the project's root:  docker build --file docker/Dockerfile --tag cosim .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md LICENSE /src/
COPY cosim /src/cosim
COPY fmus /src/fmus
COPY controllers /src/controllers
COPY orchestrator /src/orchestrator
RUN python -m venv /opt/cosim
RUN /opt/cosim/bin/pip install --no-cache-dir "/src[cluster,hil]"
RUN find /opt/cosim -type d -name tests -prune -exec rm -rf {} +

FROM python:3.11-slim
# Models and the kernel are compiled on first use.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --create-home --uid 1000 cosim
# Writable by any user, so that `docker run --user` works too.
RUN install -d -m 1777 /var/cache/cosim /data
COPY --from=build /opt/cosim /opt/cosim
COPY examples /opt/cosim/examples
ENV PATH=/opt/cosim/bin:$PATH
ENV COSIM_CACHE=/var/cache/cosim
USER 1000
WORKDIR /data
ENTRYPOINT ["cosim"]
CMD ["--help"]
