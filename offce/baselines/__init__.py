"""Methods to compare with: LSPI and Greedy-GQ on the log, and searches that call a simulator."""
