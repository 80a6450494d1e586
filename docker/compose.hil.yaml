# The island with its EMS on a stand-in PLC, over Modbus TCP. A day takes 24 s.
#   docker compose --file docker/compose.hil.yaml up --build --exit-code-from plant
#   docker compose --file docker/compose.hil.yaml cp plant:/data/runs .
name: cosim-hil

x-cosim: &cosim
  build: { context: .., dockerfile: docker/Dockerfile }
  init: true

services:
  plant:
    <<: *cosim
    command: >-
      run /opt/cosim/examples/hil/island_modbus.toml --realtime 3600
      --set ems.host=plant --set ems.port=5020
    ports: ["127.0.0.1:5020:5020"]
    volumes: ["runs:/data"]

  plc:
    <<: *cosim
    entrypoint: [python]
    command: /opt/cosim/examples/hil/modbus_plc.py plant 5020
    depends_on: [plant]

volumes:
  runs:
