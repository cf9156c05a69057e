"""LSTD's linear system A x = b, built and solved in whichever way is quickest for the log."""
