# One image for every role. From the repository's root:
#   docker build -f docker/Dockerfile -t autotransfer:cpu .
#   docker build -f docker/Dockerfile -t autotransfer:gpu --build-arg VARIANT=gpu .
ARG VARIANT=cpu

FROM python:3.11-slim AS base
# KubeRay's probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
COPY constraints.txt /opt/constraints.txt

FROM base AS cpu
RUN pip install -c /opt/constraints.txt --index-url https://download.pytorch.org/whl/cpu torch

FROM base AS gpu
# This build of torch brings CUDA along. The host supplies the driver.
RUN pip install -c /opt/constraints.txt torch
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility

FROM ${VARIANT}
COPY . /opt/source
RUN pip install -c /opt/constraints.txt "/opt/source[postgres,wavelet]" \
    && useradd --create-home --uid 1000 autotransfer
USER 1000
ENV HOME=/home/autotransfer
WORKDIR /home/autotransfer
# A volume takes its owner from the folder that it covers. With the YAML file, Ray does not probe the clouds' metadata
# addresses; the variables stop the libraries' other calls home.
RUN mkdir autotransfer-runs artifacts && echo '{}' > ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled \
    MLFLOW_DISABLE_TELEMETRY=true \
    ORT_DISABLE_TELEMETRY=1 \
    MLFLOW_MODEL_CATALOG_URI=""
CMD ["autotransfer", "--help"]
