"""A stand-in PLC for island_opcua.toml, on asyncua alone. It runs until Ctrl-C."""

import asyncio
import itertools
import logging
from contextlib import suppress

from asyncua import Client, ua
from plc_program import arguments, ems


async def control(plant, pause):
    index = await plant.get_namespace_index("urn:cosim")
    inputs = [plant.get_node(ua.NodeId(name, index)) for name in ("load", "pv", "setpoint", "ceiling")]
    outputs = [plant.get_node(ua.NodeId(name, index)) for name in ("request", "mode", "scan")]
    for scan in itertools.count():
        measured = await plant.read_values(inputs)
        if None not in measured:  # the plant has no values until its run has begun
            mode, request = ems(*measured)
            words = [ua.Variant(number, ua.VariantType.UInt16) for number in (mode, scan % 65536)]
            await plant.write_values(outputs, [request, *words], raise_on_partial_error=False)
        await asyncio.sleep(pause)


async def main():
    options = arguments(__doc__, port=4840)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    while True:
        with suppress(ua.UaError, OSError):
            async with Client(f"opc.tcp://{options.host}:{options.port}") as plant:
                print(f"Connected to {options.host}:{options.port}", flush=True)
                await control(plant, options.pause)
        await asyncio.sleep(0.2)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main())
