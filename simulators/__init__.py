"""Sources of samples that stand in for a patient and a rig."""
