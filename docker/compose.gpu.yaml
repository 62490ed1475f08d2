# On top of compose.yaml: the worker gets the host's GPUs. Run one worker, or each would count them all as its own.
services:
  ray-worker:
    image: autotransfer:gpu
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args: {VARIANT: gpu}
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: all, capabilities: [gpu]}
