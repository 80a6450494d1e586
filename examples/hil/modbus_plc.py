"""A stand-in PLC for island_modbus.toml, on pymodbus alone. It runs until Ctrl-C."""

import itertools
import logging
import time
from contextlib import suppress

from plc_program import arguments, ems
from pymodbus import ModbusException
from pymodbus.client import ModbusTcpClient


def control(plant, pause):
    for scan in itertools.count():
        answer = plant.read_input_registers(0, count=8)
        if not answer.isError():  # the plant is "busy" until its run has begun
            mode, request = ems(*plant.convert_from_registers(answer.registers, plant.DATATYPE.FLOAT32))
            watts = plant.convert_to_registers(round(request * 1000), plant.DATATYPE.INT32)
            plant.write_registers(0, [*watts, mode, scan % 65536])
        time.sleep(pause)


def main():
    options = arguments(__doc__, port=5020)
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    while True:
        with suppress(ModbusException, OSError), ModbusTcpClient(options.host, port=options.port) as plant:
            if plant.connected:
                print(f"Connected to {options.host}:{options.port}", flush=True)
                control(plant, options.pause)
        time.sleep(0.2)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
