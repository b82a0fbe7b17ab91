"""The built-in nonlinear plants. Each is written as a user would write a class of their own."""
