"""From a study file, a command line or a Python call to its cells."""
