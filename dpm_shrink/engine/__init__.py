"""The driver: chains, their starts, compiling and devices."""
