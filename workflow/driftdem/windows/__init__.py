"""The window methods of Bhardwaj et al., and the static estimate."""
