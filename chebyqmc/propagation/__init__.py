"""The Monte Carlo propagation. Data flows one way:

problem (bitstrings, shapes, search) -> trial, projector, routes -> stepper (store, composites) -> loop (shift)
"""
