"""Choose an affine dispatch policy, and prove that it keeps every limit over the whole range."""
