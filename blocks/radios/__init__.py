"""Live sample sources and sinks: GNU Radio's ZeroMQ streams and KrakenSDR's Heimdall."""
