"""Fault injection: the kinds of fault, the scenario file and the injector."""
