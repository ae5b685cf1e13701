"""The kinds of model, each of which answers for itself, and the binding that picks one."""
