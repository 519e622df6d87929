"""EPANET's toolkit, as the reference and as the peer to race."""

from leakgrad._commands.validate.toolkit import toolkit

en = toolkit()
try:  # its compiled bindings cost less for each call than ctypes
    from epanet import toolkit as fastest
except ImportError:
    fastest = en
