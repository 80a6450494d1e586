"""Modbus TCP and OPC UA, as components. Running one needs the extra: pip install 'cosim-fmi[hil]'."""

from cosim.hil.components import ModbusClient, ModbusServer, OpcUaClient, OpcUaServer, device

__all__ = ["ModbusClient", "ModbusServer", "OpcUaClient", "OpcUaServer", "device"]
