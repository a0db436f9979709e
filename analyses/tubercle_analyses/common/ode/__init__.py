"""What the transmission models share: flows between states, compiled, and one solver."""
