"""The uplink as an endless chip stream: users, fading paths, noise and a jammer."""
