"""The vocabulary that devices write their equations in, and that every solver stage reads."""
