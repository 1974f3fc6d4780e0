"""The answers, for the OpenAPI document. Tests hold the true answers to them."""
