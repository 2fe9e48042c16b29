"""R(L), h(L), their fits and the verdict."""
