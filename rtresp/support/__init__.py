"""What every other package may lean on. Nothing here knows about breathing."""
