"""The paper's figures, and its claims about them."""
