# Build from the project's root: docker build -f containers/Dockerfile -t hdg-burgers .
ARG BASE=debian:13.1-slim
FROM ${BASE}

RUN apt-get update \
 && apt-get install -y --no-install-recommends bzip2 ca-certificates curl \
 && rm -rf /var/lib/apt/lists/*

# conda-forge's DOLFINx brings the C compiler that the kernels need at run time.
ARG MICROMAMBA=2.9.0-0
COPY environment.yml /opt/hdg-burgers/
RUN platform=linux-$(uname -m | sed s/x86_64/64/) \
 && curl -fsSL "https://conda.anaconda.org/conda-forge/$platform/micromamba-$MICROMAMBA.tar.bz2" \
    | tar -xj -C /tmp bin/micromamba \
 && CONDA_OVERRIDE_ARCHSPEC=$(uname -m) /tmp/bin/micromamba create --yes --quiet \
    --root-prefix /tmp/mamba --prefix /opt/env --file /opt/hdg-burgers/environment.yml \
 && rm -rf /tmp/bin /tmp/mamba /root/.cache /root/.mamba
ENV PATH=/opt/env/bin:$PATH

COPY pyproject.toml README.md /opt/hdg-burgers/
COPY hdg_burgers /opt/hdg-burgers/hdg_burgers
COPY demos /opt/hdg-burgers/demos
RUN pip install --no-cache-dir --no-deps --no-build-isolation /opt/hdg-burgers

# Open to any user, so that `docker run --user` can match the owner of the mounted folder.
RUN useradd --create-home --uid 1000 burgers \
 && install -d -m 1777 /cache /work
ENV XDG_CACHE_HOME=/cache MPLCONFIGDIR=/cache/matplotlib

USER burgers
WORKDIR /work
CMD ["hdg-burgers", "doctor"]
