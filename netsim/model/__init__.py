"""The things that are simulated, and the classes that users extend."""
