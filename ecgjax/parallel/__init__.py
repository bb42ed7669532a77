"""Devices and hosts: all that knows about pmap."""
