"""Every option of the public interface, declared once.

A function's signature and `help()`, its command's flags, the manual's reference and the report's call are all
made from these declarations. Nothing here imports NumPy until it is used, so that `--help` is instant.
"""
