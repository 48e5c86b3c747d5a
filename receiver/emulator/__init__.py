"""What the emulators of all signals share: random numbers, fading and jammers."""
