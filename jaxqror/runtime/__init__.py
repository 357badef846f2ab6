"""The machine: devices, compilation and its cache, limits on memory, and safe writing."""
