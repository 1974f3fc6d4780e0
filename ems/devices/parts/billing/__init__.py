"""The pieces of a grid's bill besides its energy."""
