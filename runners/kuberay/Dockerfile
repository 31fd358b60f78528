# From the root of the repository:
#   docker build --file runners/kuberay/Dockerfile --tag REGISTRY/raresim:0.1.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /src/
COPY conf /src/conf
COPY raresim_dist /src/raresim_dist
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src 'ray[default]'

RUN useradd --create-home --uid 1000 raresim
USER 1000
WORKDIR /home/raresim
ENV RAY_START_HOOK=raresim_dist.sweep.quiet_ray.start_hook
