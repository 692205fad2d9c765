# Build from the project's root: docker build -f containers/Dockerfile -t hdg-burgers .
FROM debian:13.1-slim

# The kernels are compiled at run time, so the compiler stays in the image.
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates gcc libc6-dev python3-dev python3-venv \
 && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
COPY requirements/run.txt /opt/hdg-burgers/requirements/run.txt
RUN python3 -m venv /opt/venv \
 && pip install --no-cache-dir --require-hashes -r /opt/hdg-burgers/requirements/run.txt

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
