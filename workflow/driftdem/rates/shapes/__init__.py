"""The shape of drift in one series of counts: lines, jumps, switching or wandering."""
