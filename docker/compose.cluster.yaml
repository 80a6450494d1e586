# A Dask cluster for sweeps. It runs any code that it is sent, so its port is open to this machine alone.
#   docker compose --file docker/compose.cluster.yaml up --build --scale worker=4
#   cosim sweep island --vary battery.capacity=500:2000:500 --out sizes --scheduler tcp://127.0.0.1:8786
name: cosim-cluster

x-cosim: &cosim
  build: { context: .., dockerfile: docker/Dockerfile }
  entrypoint: [dask]
  init: true
  restart: on-failure

services:
  scheduler:
    <<: *cosim
    command: scheduler --host scheduler --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    ports: ["127.0.0.1:8786:8786"]

  worker:
    <<: *cosim
    command: >-
      worker tcp://scheduler:8786 --interface eth0 --nthreads 1 --no-nanny
      --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: [scheduler]
    deploy: { replicas: 2 }
