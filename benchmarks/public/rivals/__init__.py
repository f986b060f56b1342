"""DeepXDE and scimba on the shared cases. Each `with_` module has `run(case, budget)`."""
