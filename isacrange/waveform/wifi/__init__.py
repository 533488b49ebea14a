"""Overheard 802.11a and 802.11g packets. Their points are decided for sensing, and never turned into bytes."""
