"""The drift suite: what decoding loses by learning the noise, on histories with known truth."""
