"""Logs of Wi-Fi channel state, one module for each tool.

They are read here, a packet at a time. csiread holds a whole log in memory, stops at a damaged line, lacks FeitCSI,
and orders an Atheros log's antennas otherwise than the tool's own source does.
"""
