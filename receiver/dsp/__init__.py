"""The basics that every signal and stage shares: oscillator, tuner, resampler, buffers and loops."""
