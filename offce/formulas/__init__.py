"""Users' formulas: text in, a tree of arithmetic out. Nothing here runs Python."""
