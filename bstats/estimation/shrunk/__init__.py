"""The default estimator: Berre's model, with the window's effects undone and sampling noise shrunk."""
