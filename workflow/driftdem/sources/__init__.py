"""The operations of a circuit, and the error mechanisms that each of them causes."""
