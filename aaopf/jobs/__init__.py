"""The jobs that the command line and the Python API offer: read, run the stages, write."""
