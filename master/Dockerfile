# The master, and with it every fogcut command. Build it from the top of the repository:
#   docker build -f master/Dockerfile -t fogcut-master .
ARG BASE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE} AS build
# Debian drops superseded versions, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source
# The libraries come first, so that a change to the code does not fetch them again.
COPY pyproject.toml ./
RUN python3 -m venv /opt/fogcut \
    && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > libraries.txt \
    && /opt/fogcut/bin/pip install --no-cache-dir --requirement libraries.txt
COPY . .
RUN /opt/fogcut/bin/pip install --no-cache-dir --no-deps .

FROM ${BASE}
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin fogcut \
    && install -d -o fogcut -g fogcut /var/lib/fogcut /etc/fogcut
COPY --from=build /opt/fogcut /opt/fogcut
ENV PATH=/opt/fogcut/bin:$PATH
USER 10001:10001
ENTRYPOINT ["fogcut"]
CMD ["master"]
