"""The EPANET 2.3 toolkit, called in process through ctypes."""
