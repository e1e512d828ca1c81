# One image for the head, the workers and the driver. Build it from the project's root:
#   docker build -f deploy/Dockerfile -t treesweep:0.1.0 .

FROM python:3.11-bookworm AS build
WORKDIR /source
RUN pip install --no-cache-dir uv==0.13.15
COPY pyproject.toml uv.lock ./
RUN uv export --quiet --frozen --no-dev --all-extras --no-emit-project --output-file requirements.txt \
    && pip install --no-cache-dir --ignore-installed --no-deps --prefix /install -r requirements.txt
COPY CMakeLists.txt LICENSE README.md ./
COPY phylo_core phylo_core
COPY search search
COPY cluster cluster
COPY treesweep treesweep
RUN pip install --no-cache-dir --no-deps --prefix /install .

FROM python:3.11-slim-bookworm
# KubeRay's probes call wget, and Ray's cluster launcher calls ssh and rsync from the head's container.
# Debian drops superseded versions, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client procps rsync wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray
# Not a virtual environment: Ray is started by login shells, which reset the PATH.
COPY --from=build /install /usr/local
ENV RAY_USAGE_STATS_ENABLED=0
USER 1000
WORKDIR /home/ray
CMD ["treesweep", "--help"]
