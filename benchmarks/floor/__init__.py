"""The keys of the factory floor: drawing and simulating networks, fitting the constants, and measuring."""
