"""The window: a separate process that watches and commands a run through its control socket."""
