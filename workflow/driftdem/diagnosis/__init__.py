"""What is wrong with the chip: its drift, its sources of noise and what they cost."""
