# A scheduler, workers and a training job on one machine. DATA holds train/ and lexicon.txt.
#   DATA=$PWD/demo RUN_AS=$(id -u):$(id -g) docker compose -f deploy/compose.yaml run --build train
name: dhmm

x-dhmm: &dhmm
  image: dhmm
  build: { context: .., dockerfile: deploy/Dockerfile }
  user: ${RUN_AS:-10001:10001}
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  working_dir: /data
  volumes:
    - ${DATA:?name the folder that holds the corpus}:/data
    - scratch:/tmp # Shared, so that kernels are compiled once.
  environment:
    DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 90s

services:
  scheduler:
    <<: *dhmm
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, ":8787"]
    ports: ["127.0.0.1:8787:8787"]
    restart: on-failure
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as u; u.urlopen("http://127.0.0.1:8787/health")
      interval: 5s
      start_period: 60s

  worker:
    <<: *dhmm
    command: [dask, worker, --nthreads, "1", --no-nanny, --memory-limit, "0", --no-dashboard]
    restart: unless-stopped
    depends_on:
      scheduler: { condition: service_healthy }
    deploy:
      replicas: ${WORKERS:-4}
      resources:
        limits: { memory: 2g }

  train:
    <<: *dhmm
    command: [dhmm, train, train, compose-model, --lexicon, lexicon.txt, --recipe, "${RECIPE:-auto}"]
    depends_on: [worker]

volumes:
  scratch:
