"""Case formats: MATPOWER, PSS/E and pandapower, each read into MATPOWER's case struct."""
