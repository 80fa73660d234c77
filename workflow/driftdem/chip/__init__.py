"""The noise of each operation, and what it implies for other circuits on the same qubits."""
