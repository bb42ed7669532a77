"""Made-up signals: the simulator, rhythms, noise, splicing and augmented copies."""
