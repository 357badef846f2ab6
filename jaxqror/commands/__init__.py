"""The commands of the ``jaxqror`` program. Nothing here is public but the command line itself."""
