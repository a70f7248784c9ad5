"""What a user builds and advances: `Mesh` and `Model`."""
