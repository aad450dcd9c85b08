"""The one least-squares engine: parameter blocks, the model they make, the square-root filter, the iteration."""
