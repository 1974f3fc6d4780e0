"""Response models for the OpenAPI document. Tests validate the real responses against them."""
