ARG BASE=debian:13-slim
FROM ${BASE}

# In turn: Python and the form compiler's C compiler, rendering with no display, and Gmsh.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        gcc python3-dev python3-venv \
        libegl1 libgl1 libgl1-mesa-dri \
        libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 \
    && apt-get clean && rm -rf /var/lib/apt/lists/*

COPY . /opt/fxpod
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --constraint /opt/fxpod/constraints.txt \
        '/opt/fxpod[polygon,raster]' \
    && rm -r /opt/fxpod/build /opt/fxpod/fxpod.egg-info \
    && chmod -R a+rX /opt/fxpod \
    && useradd --create-home --uid 1000 fxpod \
    && install --directory --mode 777 /work

# The caches are in HOME, which stays the same and writable under any --user.
ENV PATH=/opt/venv/bin:$PATH HOME=/home/fxpod
# UCX would take 4 MB of /dev/shm for each rank, and Docker gives 64. It has other shared memory.
ENV UCX_TLS=^posix
USER fxpod
# Solving compiles the forms of three demos and of the sample case.
RUN fxpod init /tmp/warm \
    && for case in /tmp/warm/case.toml /opt/fxpod/demos/plate/case.toml \
        /opt/fxpod/demos/bracket/case.toml /opt/fxpod/demos/rod/case.toml; do \
        fxpod solve "$case" --output /tmp/warm/results --no-plots --quiet || exit; \
    done \
    && rm -r /tmp/warm && chmod -R a+rwX "$HOME"

WORKDIR /work
CMD ["fxpod", "--help"]
