"""A stand-in PLC for frequency_modbus.toml: a battery's frequency droop. It runs until Ctrl-C."""

import itertools
import time
from contextlib import suppress

import modbus_plc

NOMINAL, DROOP = 50.0, 0.02


def control(plant, pause):
    for scan in itertools.count():
        answer = plant.read_input_registers(0, count=4)
        if not answer.isError():  # the plant is "busy" until its run has begun
            frequency, rating = plant.convert_from_registers(answer.registers, plant.DATATYPE.FLOAT32)
            share = min(max((NOMINAL - frequency) / (DROOP * NOMINAL), -1.0), 1.0) if frequency else 0.0
            setpoint = plant.convert_to_registers(share * rating, plant.DATATYPE.FLOAT32)
            plant.write_registers(0, [*setpoint, scan % 65536])
        time.sleep(pause)


if __name__ == "__main__":
    modbus_plc.control = control  # the island's PLC, with another program
    with suppress(KeyboardInterrupt):
        modbus_plc.main()
