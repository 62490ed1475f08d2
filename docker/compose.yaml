# `make stack` brings this up, and docs/cluster.md explains it. No URL holds the password: libpq reads PGPASSWORD.
x-ours: &ours
  image: autotransfer:cpu
  init: true
  restart: unless-stopped

x-password: &password ${POSTGRES_PASSWORD:?run docker/make-secrets.sh first}

x-ray: &ray
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?run docker/make-secrets.sh first}
  # Together, these two keep Ray from looking its own address up through a public one.
  RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER: "0"
  RAY_START_HOOK: autotransfer.execution.start_hook.keep_given_address

x-checks: &checks
  interval: 5s
  timeout: 10s
  retries: 12
  start_period: 60s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: autotransfer
      POSTGRES_PASSWORD: *password
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *checks
      # Over TCP: while the databases are created, a temporary server already answers on the socket.
      test: pg_isready --host 127.0.0.1 --username autotransfer

  mlflow:
    <<: *ours
    command:
      - sh
      - -c
      - >-
        exec mlflow server --host 0.0.0.0 --port 5000 --workers 1
        --backend-store-uri postgresql+psycopg://autotransfer@postgres/mlflow
        --artifacts-destination "$$HOME/artifacts"
        --allowed-hosts 'mlflow:5000,localhost:*,127.0.0.1:*'
    environment:
      PGPASSWORD: *password
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:${MLFLOW_PORT:-5000}:5000"]
    volumes: ["artifacts:/home/autotransfer/artifacts"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: wget -qO- http://127.0.0.1:5000/health

  optuna-dashboard:
    <<: *ours
    # The dashboard does not create Optuna's tables.
    command:
      - sh
      - -c
      - >-
        python -c 'import optuna, sys; optuna.storages.RDBStorage(sys.argv[1])' "$$STORAGE"
        && exec optuna-dashboard "$$STORAGE" --host 0.0.0.0 --port 8080 --quiet
    environment:
      PGPASSWORD: *password
      STORAGE: postgresql+psycopg://autotransfer@postgres/optuna
    ports: ["127.0.0.1:${OPTUNA_PORT:-8080}:8080"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: wget -qO- http://127.0.0.1:8080/api/meta

  ray-head:
    <<: *ours
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # It runs each search's driver, and no fits. Ray would size its object store by the memory that it sees, and move
    # it to disk where that exceeds shm_size.
    command:
      - sh
      - -c
      - >-
        exec ray start --head --block --num-cpus 0 --port 6379 --dashboard-host 0.0.0.0
        --node-ip-address "$$(hostname -i)" --temp-dir "$$HOME/ray"
        --object-store-memory "$$(($$(stat -f -c '%b * %S' /dev/shm) * 9 / 10))"
    environment:
      <<: *ray
      PGPASSWORD: *password
      AUTOTRANSFER_STORAGE: postgresql+psycopg://autotransfer@postgres/autotransfer
      AUTOTRANSFER_OPTUNA_STORAGE: postgresql+psycopg://autotransfer@postgres/optuna
      AUTOTRANSFER_TRACKING_URI: http://mlflow:5000
    shm_size: ${RAY_SHM:-4gb}
    ports: ["127.0.0.1:${RAY_PORT:-8265}:8265"]
    volumes: ["runs:/home/autotransfer/autotransfer-runs"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: wget -qO- http://127.0.0.1:8265/api/gcs_healthz

  ray-worker:
    <<: *ours
    command:
      - sh
      - -c
      - >-
        exec ray start --block --address ray-head:6379 --num-cpus ${WORKER_CPUS:-2}
        --node-ip-address "$$(hostname -i)" --temp-dir "$$HOME/ray" --dashboard-agent-listen-port 52366
        --object-store-memory "$$(($$(stat -f -c '%b * %S' /dev/shm) * 9 / 10))"
    environment: *ray
    shm_size: ${RAY_SHM:-4gb}
    depends_on:
      ray-head: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: wget -qO- "http://$$(hostname -i):52366/api/local_raylet_healthz"

volumes:
  postgres:
  artifacts:
  runs:
