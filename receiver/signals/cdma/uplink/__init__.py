"""The joint receiver of transmitters that each have their own start, carrier, clock and paths.

It cancels symbol by symbol in the time domain, not on the block spectra of `receiver.cancelling`. A short
code's waveform then serves many symbols, and each symbol has an instant of its own, which motion needs.
A constant that gives no derivation is empirical.
"""
