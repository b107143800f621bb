"""The device ``esd.mixed``: an adapter from PennyLane's tapes to the array ``engine``."""
