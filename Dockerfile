# For CUDA 13: --build-arg CUDA_VERSION=13.0.0 --build-arg CUDA_EXTRA=cuda13
ARG CUDA_VERSION=12.9.1

# The small base image is enough: the extra brings NVRTC and the headers that the kernels compile against.
FROM nvidia/cuda:${CUDA_VERSION}-base-ubuntu24.04

# The base demands a driver as new as itself, with exceptions for data-centre cards. Our kernels are compiled to
# machine code, which any driver of the same major version runs. With one that is too old, `doctor` says so.
ENV NVIDIA_REQUIRE_CUDA="cuda>=12.0"

# The forward-compatibility driver goes, since it would replace an older one and fails on GeForce cards.
# Ubuntu withdraws a package's old versions, so a pin would break the build at the next security update.
# hadolint ignore=DL3008
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3 python3-venv \
    && rm -rf /var/lib/apt/lists/* /usr/local/cuda*/compat

ARG CUDA_EXTRA=cuda12
WORKDIR /opt/source
COPY pyproject.toml README.md LICENSE ./
COPY fasc_gpu fasc_gpu
COPY kernels kernels
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir ".[${CUDA_EXTRA},bench,dask]"

# The benchmarks are not in the wheel. They sit apart from the source, so that they time the installed copy.
COPY bench /opt/benchmarks/bench

# `--user` may bring a uid with no account and no home, so all that is written goes to folders open to any.
RUN useradd --uid 10001 --home-dir /cache --no-create-home fasc \
    && chmod -R a+rX /opt/benchmarks \
    && install -d -m 1777 /cache /data /opt/benchmarks/bench/results
ENV PATH=/opt/venv/bin:$PATH \
    PYTHONPATH=/opt/benchmarks \
    HOME=/cache \
    CUDA_CACHE_PATH=/cache/cuda \
    CUPY_CACHE_DIR=/cache/cupy \
    NUMBA_CACHE_DIR=/cache/numba

USER 10001
WORKDIR /data
ENTRYPOINT ["fasc-gpu"]
CMD ["doctor"]
