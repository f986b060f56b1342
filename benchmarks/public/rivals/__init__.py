"""DeepXDE, scimba and py-pde on their cases. Each `with_` module has `run(case, budget)`."""
